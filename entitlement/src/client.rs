//! The client for apps, re-exported from [`esm_client`]. An app should depend on that crate
//! directly, which spares it compiling the server.

pub use esm_client::{
    ApiError, Attribute, Authentication, Client, Error, Login, MediaToken, Options, Profile,
    Provider,
};
