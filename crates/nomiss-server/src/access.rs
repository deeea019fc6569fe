//! Who may read and who may write.

use std::fmt;
use std::net::IpAddr;

use axum::http::HeaderMap;
use axum::http::header::{AUTHORIZATION, HOST, ORIGIN};
use axum::http::uri::Authority;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::error::{ApiError, ErrorCode};

/// The keys and host names that a server accepts. The default has no keys, and suits a loopback
/// address.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Access {
    /// The key that allows every request.
    pub api_key: Option<Key>,
    /// The key that allows the requests that change nothing.
    pub read_key: Option<Key>,
    /// Whether to listen beyond the loopback interface without a key.
    pub no_auth: bool,
    /// The host names that a server without a key answers to, besides `localhost` and IP addresses.
    pub allowed_hosts: Vec<String>,
}

/// An API key. Only its digest is kept, so comparing takes the same time whatever its length.
#[derive(Clone)]
pub struct Key([u8; 32]);

impl Key {
    /// Makes a key, or returns `None` if a header could not carry `text`. It must be visible ASCII,
    /// and not empty.
    pub fn new(text: &str) -> Option<Self> {
        let sendable = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic());
        sendable.then(|| Self(Sha256::digest(text).into()))
    }

    fn is(&self, other: Option<&Self>) -> bool {
        other.is_some_and(|other| self.0.ct_eq(&other.0).into())
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("Key(…)")
    }
}

/// The permission that a route needs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    Read,
    Write,
}

impl Access {
    pub(crate) fn has_key(&self) -> bool {
        self.api_key.is_some() || self.read_key.is_some()
    }

    pub(crate) fn check(&self, headers: &HeaderMap, need: Need) -> Result<(), ApiError> {
        if !self.has_key() {
            return self.check_site(headers);
        }
        let sent = headers.get(AUTHORIZATION).and_then(|value| {
            let (scheme, key) = value.to_str().ok()?.split_once(' ')?;
            Key::new(key.trim()).filter(|_| scheme.eq_ignore_ascii_case("bearer"))
        });
        let Some(sent) = sent else {
            let message = "this server needs a key, sent as `Authorization: Bearer KEY`";
            return Err(ApiError::new(ErrorCode::Unauthorized, message));
        };
        match (sent.is(self.api_key.as_ref()), sent.is(self.read_key.as_ref()), need) {
            (true, _, _) | (_, true, Need::Read) => Ok(()),
            (_, true, Need::Write) => Err(ApiError::new(
                ErrorCode::ReadOnlyKey,
                "this key only reads; a write needs the server's NOMISS_API_KEY",
            )),
            _ => Err(ApiError::new(ErrorCode::Unauthorized, "the key is wrong")),
        }
    }

    /// Refuses requests from other sites' pages, for a server without a key.
    ///
    /// In DNS rebinding, another site points its own name at this address, and then its pages count
    /// as ours in the browser. They cannot change the Host that it sends. Pages of other origins
    /// say so in Origin.
    fn check_site(&self, headers: &HeaderMap) -> Result<(), ApiError> {
        let text = |name| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
        let host = text(HOST);
        if let Some(host) = host.as_deref().filter(|host| !self.answers_to(host)) {
            return Err(ApiError::new(
                ErrorCode::ForeignSite,
                format!(
                    "without a key, this server does not answer to the name {host:?}: \
                     set NOMISS_API_KEY, or pass --allow-host"
                ),
            ));
        }
        let is_own =
            |origin: &str| origin.split_once("://").map(|(_, rest)| rest) == host.as_deref();
        match text(ORIGIN).filter(|origin| host.is_none() || !is_own(origin)) {
            Some(origin) => Err(ApiError::new(
                ErrorCode::ForeignSite,
                format!("without a key, this server does not answer pages from {origin:?}"),
            )),
            None => Ok(()),
        }
    }

    fn answers_to(&self, host: &str) -> bool {
        host.parse::<Authority>().is_ok_and(|authority| {
            let name = authority.host();
            let mut allowed = self.allowed_hosts.iter().map(String::as_str).chain(["localhost"]);
            name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
                || allowed.any(|allowed| name.eq_ignore_ascii_case(allowed))
        })
    }
}
