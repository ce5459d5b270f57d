import java.math.BigDecimal;
import java.sql.Connection;
import java.sql.DatabaseMetaData;
import java.sql.Date;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.ResultSetMetaData;
import java.sql.SQLException;
import java.sql.Timestamp;
import java.time.Instant;

/** Browses and queries as a JDBC tool does, and prints what it sees for drivers.py to check. */
class Jdbc {
    static final String PICK = "SELECT id, time, day, latency_ms FROM events "
        + "WHERE mvpd = ? AND latency_ms >= ? AND day >= ? AND time < ? AND latency_ms < ? "
        + "ORDER BY time, id";

    public static void main(String[] arguments) throws SQLException {
        try (Connection connection =
                DriverManager.getConnection(arguments[0], "analyst", "the-long-secret-of-analyst")) {
            browse(connection.getMetaData());
            if (!connection.isValid(0) || !connection.getSchema().equals("public")) {
                throw new AssertionError("the connection is not as a pool expects it");
            }
            connection.setTransactionIsolation(connection.getTransactionIsolation());

            try (PreparedStatement pick = connection.prepareStatement(PICK)) {
                // After five runs the driver names the statement, and asks for binary results.
                for (int run = 0; run < 7; run++) {
                    pick("run " + run, pick, run);
                }
                ResultSetMetaData result = pick.getMetaData();
                for (int column = 1; column <= result.getColumnCount(); column++) {
                    // This one makes the driver ask the catalog.
                    result.isNullable(column);
                    say("result", result.getColumnLabel(column), result.getColumnTypeName(column));
                }

                // A fetch size holds only within a transaction.
                connection.setReadOnly(true);
                connection.setAutoCommit(false);
                pick.setFetchSize(4);
                pick("fetched", pick, 0);
                connection.commit();
            }
        }
    }

    static void browse(DatabaseMetaData database) throws SQLException {
        say("product", database.getDatabaseProductName(), "" + database.getDatabaseMajorVersion());
        list("catalog", database.getCatalogs(), "TABLE_CAT");
        list("schema", database.getSchemas(), "TABLE_SCHEM");
        String[] kinds = {"TABLE", "VIEW"};
        list("table", database.getTables(null, "public", "%", kinds), "TABLE_NAME", "REMARKS");
        list("column", database.getColumns(null, "public", "events", "%"),
            "COLUMN_NAME", "TYPE_NAME", "REMARKS");
        list("key", database.getPrimaryKeys(null, "public", "events"), "COLUMN_NAME");
        list("index", database.getIndexInfo(null, "public", "events", false, true), "INDEX_NAME");
        list("reference", database.getImportedKeys(null, "public", "events"), "FK_NAME");
        list("type", database.getTypeInfo(), "TYPE_NAME");
    }

    static void pick(String topic, PreparedStatement pick, int fastest) throws SQLException {
        pick.setString(1, "O'Hare, Cable");
        pick.setInt(2, fastest);
        pick.setDate(3, Date.valueOf("2026-02-27"));
        pick.setTimestamp(4, Timestamp.from(Instant.parse("2026-03-02T12:30:15.250Z")));
        pick.setBigDecimal(5, new BigDecimal("5000.5"));
        try (ResultSet rows = pick.executeQuery()) {
            while (rows.next()) {
                say(topic, rows.getString(1), "" + rows.getTimestamp(2).toInstant(),
                    "" + rows.getDate(3), "" + rows.getLong(4));
            }
        }
    }

    static void list(String topic, ResultSet rows, String... columns) throws SQLException {
        try (rows) {
            while (rows.next()) {
                String[] cells = new String[columns.length];
                for (int n = 0; n < columns.length; n++) {
                    cells[n] = rows.getString(columns[n]);
                }
                say(topic, cells);
            }
        }
    }

    static void say(String topic, String... cells) {
        System.out.println(topic + "\t" + String.join("\t", cells));
    }
}
