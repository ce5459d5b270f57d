//! The media-token verifier, re-exported from [`esm_client::media_token`]. A stream server should
//! depend on that crate directly, which spares it compiling the service.

pub use esm_client::media_token::{
    Claims, MAX_TOKEN_BYTES, Rejection, SeenFile, SeenTokens, Verifier,
};
