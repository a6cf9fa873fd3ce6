//! Reading a request's URL: its route, its key and the parameters that are ours.

use std::borrow::Cow;

use http::Uri;
use percent_encoding::percent_decode_str;

use super::Route;
use crate::config::COARSEST;
use crate::http::error::HttpError;
use crate::source::{climbs, split_target};

/// A request's URL, without what is meant for the proxy itself.
#[derive(Default)]
pub struct RequestTarget<'a> {
    /// The route's path. With [`Self::path`] it makes the request's, but for the key.
    pub mount: &'a str,
    /// The path below the route, and the query without what is ours.
    pub target: Cow<'a, str>,
    pub key_in_path: bool,
    pub rung: Option<u8>,
    pub held: Option<u8>,
    /// Whether it has `terrapace=refine`, which asks for the finest rung while the link is idle.
    pub refine: bool,
    /// The ETag that `held` refers to.
    pub of: Option<String>,
    /// The length of the path in `target`.
    path_length: usize,
    key: Option<Cow<'a, [u8]>>,
    fault: Option<&'static str>,
}

impl<'a> RequestTarget<'a> {
    /// `key_param` is `None` while no key is configured, and then nothing is taken for one.
    pub fn read(
        uri: &'a Uri,
        routes: &'a [Route],
        key_param: Option<&str>,
    ) -> (Option<&'a Route>, Self) {
        let mut address = Self::default();
        let mut target = uri.path_and_query().map_or("/", |target| target.as_str());
        if key_param.is_some() {
            target = address.take_key_prefix(target);
        }
        let below = |route: &'a Route| {
            let rest = target.strip_prefix(route.config.path.prefix())?;
            (rest.is_empty() || rest.starts_with(['/', '?'])).then_some((route, rest))
        };
        let Some((route, mut rest)) = routes.iter().find_map(below) else {
            address.target = split_target(target).0.into();
            address.path_length = address.target.len();
            return (None, address);
        };
        // A front end that maps another path onto the route cannot pass a key before it.
        if key_param.is_some()
            && route.config.public_url.is_some()
            && route.config.public_root().is_none()
        {
            rest = address.take_key_prefix(rest);
        }
        address.mount = route.config.path.prefix();
        address.target = rest.into();
        let (path, query) = split_target(rest);
        address.path_length = path.len();
        if path.len() < rest.len() {
            let terrain = route.service.has_rungs();
            let kept: Vec<_> = query
                .split('&')
                .filter(|pair| !address.take_parameter(pair, key_param, terrain))
                .collect();
            match kept.len() {
                0 => address.target = path.into(),
                count if count < query.split('&').count() => {
                    address.target = format!("{path}?{}", kept.join("&")).into()
                }
                _ => {}
            }
        }
        (Some(route), address)
    }

    pub fn path(&self) -> &str {
        &self.target[..self.path_length]
    }

    pub fn query(&self) -> &str {
        self.target.get(self.path_length + 1..).unwrap_or_default()
    }

    pub fn key(&self) -> Option<&[u8]> {
        self.key.as_deref()
    }

    pub fn check(&self) -> Result<(), HttpError> {
        match self.fault {
            Some(fault) => Err(HttpError::bad_request(fault)),
            None if climbs(self.path()) => Err(HttpError::bad_request(
                "a path cannot have . or .. as a segment",
            )),
            None => Ok(()),
        }
    }

    fn take_key_prefix(&mut self, target: &'a str) -> &'a str {
        let Some(keyed) = target.strip_prefix("/k/") else {
            return target;
        };
        let (key, rest) = keyed.split_at(keyed.find(['/', '?']).unwrap_or(keyed.len()));
        self.key.get_or_insert(percent_decode_str(key).into());
        self.key_in_path = true;
        rest
    }

    /// Whether `pair` is ours, and so goes no further.
    fn take_parameter(&mut self, pair: &'a str, key_param: Option<&str>, terrain: bool) -> bool {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let mut rung = |fault| {
            let digits = !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_digit());
            self.fault = self.fault.or((!digits).then_some(fault));
            Some(value.parse().unwrap_or(COARSEST).min(COARSEST))
        };
        match &*percent_decode_str(name).decode_utf8_lossy() {
            name if Some(name) == key_param => {
                self.key = self.key.take().or(Some(percent_decode_str(value).into()))
            }
            "rung" if terrain => self.rung = rung("`rung` is a number from 0 to 4"),
            "held" if terrain => self.held = rung("`held` is the number of a rung, from 0 to 4"),
            "terrapace" if terrain && value == "refine" => self.refine = true,
            "of" if terrain => {
                self.of = Some(percent_decode_str(value).decode_utf8_lossy().into_owned())
            }
            _ => return false,
        }
        true
    }
}
