//! One connection, from its login to its end.

use std::sync::Arc;
use std::time::Duration;

use esm_dialect::{Code, Error};
use pgwire::messages::PgWireFrontendMessage as Request;
use pgwire::messages::startup::{BackendKeyData, SecretKey};
use tokio::net::TcpStream;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_util::sync::CancellationToken;

use super::PostgresServer;
use super::login::Login;
use super::session::Session;
use super::socket::{Input, Output};

const LOGIN_TIMEOUT: Duration = Duration::from_secs(10);

/// `turn` is its place among those that are logging in.
pub(super) async fn serve(
    server: Arc<PostgresServer>,
    stream: TcpStream,
    turn: OwnedSemaphorePermit,
    closing: CancellationToken,
) {
    let deadline = Instant::now() + LOGIN_TIMEOUT;
    let Some(Ok(Some(mut greeting))) = closing
        .run_until_cancelled(timeout_at(deadline, server.greet(stream)))
        .await
    else {
        return;
    };
    let Some(Ok(login)) = closing
        .run_until_cancelled(timeout_at(deadline, server.log_in(&mut greeting)))
        .await
    else {
        return;
    };
    drop(turn);
    let ended = match login {
        Ok(login) => {
            closing
                .run_until_cancelled(converse(&login, &mut greeting.input, &mut greeting.output))
                .await
        }
        Err(refusal) => Some(Err(refusal)),
    };
    if let Err(error) =
        ended.unwrap_or_else(|| Err(Code::AdminShutdown.because("the server is stopping")))
    {
        greeting.output.end(&error).await;
    }
}

/// Returns when the client goes, or with the error that ends the connection.
async fn converse(login: &Login, input: &mut Input, output: &mut Output) -> Result<(), Error> {
    let (mut session, patience) = (Session::new(login), login.server.config.idle_timeout);
    let idle = || {
        let limit = humantime::format_duration(patience);
        Code::IdleTimeout.because(format!(
            "The connection was idle for the limit of {limit} (postgres.idle_timeout)."
        ))
    };
    output.push(BackendKeyData::new(
        login.number,
        SecretKey::I32(login.cancel_key),
    ));
    session.ready(output).await?;

    // After an error in the extended protocol, all up to the next `Sync` is skipped.
    let mut is_skipping = false;
    loop {
        let request = match timeout(patience, input.next())
            .await
            .map_err(|_| idle())??
        {
            None | Some(Request::Terminate(_)) => return Ok(()),
            Some(request) => request,
        };
        let is_last = matches!(request, Request::Sync(_))
            || matches!(request, Request::Query(_)) && !is_skipping;
        if !is_skipping {
            // Dropping the work ends its query.
            let done = tokio::select! {
                biased;
                () = login.canceled.notified() => Err(Code::QueryCanceled.because("canceling statement due to user request")),
                done = session.handle(request, output) => done,
                () = input.closed() => return Ok(()),
            };
            if let Err(error) = done {
                session.fail(&error, output);
                output.flush().await?;
                is_skipping = true;
            }
        }
        if is_last {
            is_skipping = false;
            session.ready(output).await?;
        }
        output.flush_if_full().await?;
    }
}
