//! Derived ids are stored, so they must never change.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray, TimestampMicrosecondArray};
use esm_schemas::Field;

use super::{gzip, options, read, try_read};

const LINE: &str =
    r#"{"time":"2026-03-14T19:13:45Z","event":"play_request","requestor_id":"NEWS"}"#;
/// Worked out with Python's xxhash: h = xxh3_128(h + xxh3_128(row)), from 16 zero bytes.
const IDS_OF_TWO_LINES: [&str; 2] = [
    "b707584484d76383f1e62dc501b0ba86",
    "116b485d1a2733e3dd8f0a780cbad1c4",
];
const IDS_OF_TWO_CSV_ROWS: [&str; 2] = [
    "248322644013ff158ba68ae6a6905cff",
    "f9fcb846e1c6c8bafad0e9284d836a09",
];

#[test]
fn two_equal_lines_get_the_pinned_ids_however_they_are_saved() {
    let utf16 = |text: String| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for file in [
        format!("{LINE}\n{LINE}\n").into_bytes(),
        format!("\u{feff}{LINE}\r\n\r\n  {LINE} ").into_bytes(),
        format!("{LINE}\r{LINE}\r").into_bytes(),
        format!("[{LINE},{LINE}]").into_bytes(),
        utf16(format!("\u{feff}{LINE}\r\n{LINE}")),
        gzip(format!("{LINE}\n{LINE}\n").as_bytes()),
    ] {
        assert_eq!(read(file).column(Field::ID), IDS_OF_TWO_LINES);
    }
}

#[test]
fn csv_rows_get_the_pinned_ids_whatever_stands_above_the_header() {
    let row = "2026-03-14T19:13:45Z,play_request,NEWS";
    for title in ["", "Exported on Monday\r\n\r\n"] {
        let file = format!("{title}time,event,requestor_id\n{row}\r\n,,\n{row}");
        assert_eq!(read(file).column(Field::ID), IDS_OF_TWO_CSV_ROWS);
    }
}

#[test]
fn parquet_rows_get_the_ids_of_their_json() {
    let twice = |text| Arc::new(StringArray::from(vec![text; 2])) as ArrayRef;
    let times =
        TimestampMicrosecondArray::from(vec![1_773_515_625_000_000; 2]).with_timezone("+00:00");
    let columns = [
        ("time", Arc::new(times) as ArrayRef),
        ("event", twice("play_request")),
        ("requestor_id", twice("NEWS")),
    ];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let mut writer =
        parquet::arrow::ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    assert_eq!(
        read(writer.into_inner().unwrap()).column(Field::ID),
        IDS_OF_TWO_LINES
    );
}

#[test]
fn a_row_of_several_lines_has_one_id_whichever_way_they_end() {
    for file in [
        "time,event,requestor_id,reason\n2026-03-14T19:13:45Z,authzf,NEWS,\"no\nway\"\n".to_owned(),
        format!("[\n{}\n]\n", LINE.replace(',', ",\n  ")),
    ] {
        let unix = read(&file).events;
        assert_eq!(unix.len(), 1);
        assert_eq!(unix, read(file.replace('\n', "\r\n")).events);
    }
}

#[test]
fn a_file_cut_at_any_byte_gives_only_events_of_the_whole_file() {
    let mut json = Vec::new();
    let mut csv = "time,event,requestor_id,device_id\n".to_owned();
    for second in 10..24_u32 {
        let (time, device) = (
            format!("2026-03-14T19:13:{second}Z"),
            format!("{:08x}", second.pow(6)),
        );
        json.push(format!(
            r#"{{"time":"{time}","event":"authnr","requestor_id":"N","device_id":"{device}"}}"#
        ));
        csv += &format!("{time},authnr,N,{device}\n");
    }
    let (lines, array) = (json.join("\n") + "\n", format!("[{}]", json.join(",\n")));
    for file in [
        lines.as_bytes(),
        array.as_bytes(),
        csv.as_bytes(),
        &gzip(csv.as_bytes()),
    ] {
        let whole = read(file).events;
        assert_eq!(whole.len(), 14);
        for length in file.len() - 90..file.len() {
            let Ok(part) = try_read(&file[..length], options()) else {
                continue;
            };
            assert_eq!(part.events, whole[..part.events.len()], "cut at {length}");
            let at_line_end = file[length - 1] == b'\n' || file[length] == b'\n';
            let says_so = part
                .rejects
                .iter()
                .filter(|reject| reject.reason.contains("truncated"));
            assert!(
                says_so.count() == 1 || at_line_end,
                "cut at {length}: {:?}",
                part.rejects
            );
        }
    }
}

#[test]
fn ids_do_not_depend_on_where_blocks_end() {
    let rows = format!("{LINE}\n").repeat(40_000);
    let (plain, shifted) = (read(&rows), read(format!("{}{rows}", "\n".repeat(1_001))));
    assert_eq!(plain.column(Field::ID), shifted.column(Field::ID));
    assert_eq!(
        plain
            .column(Field::ID)
            .into_iter()
            .collect::<HashSet<_>>()
            .len(),
        40_000
    );
}
