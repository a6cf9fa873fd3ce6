//! Objects in S3: their URLs, and AWS Signature Version 4.
//!
//! Credentials come from the config or the environment, and never from a metadata service.

use std::time::SystemTime;

use anyhow::{Context, ensure};
use http::{HeaderMap, HeaderName, HeaderValue};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use ring::{digest, hmac};
use url::{Position, Url};

use crate::config::{S3, WebUrl};
use crate::http::headers::text;

/// What a signed path has to escape.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~')
    .remove(b'/');

/// One bucket, and the means to read it. Without credentials it is read as a public one.
#[derive(Hash)]
pub struct Bucket {
    name: String,
    /// The URL of the bucket, with no slash at its end.
    root: String,
    region: String,
    credentials: Option<Credentials>,
}

#[derive(Hash)]
struct Credentials {
    id: String,
    secret: String,
    token: Option<String>,
}

impl Bucket {
    /// The bucket of an `s3://` URL. `variable` reads the environment.
    pub fn of(
        object: &Url,
        keys: &S3,
        variable: impl Fn(&str) -> Option<String>,
    ) -> anyhow::Result<Self> {
        let first = |names: &[&str]| {
            names
                .iter()
                .find_map(|name| variable(name).filter(|value| !value.is_empty()))
        };
        let name = object.host_str().unwrap_or_default().to_owned();
        let region = keys
            .region
            .clone()
            .or(first(&["AWS_REGION", "AWS_DEFAULT_REGION"]))
            .unwrap_or("us-east-1".into());
        ensure!(
            region
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)),
            "{region:?} is not a region, such as eu-central-1"
        );
        let endpoint = match (
            &keys.endpoint,
            first(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"]),
        ) {
            (None, Some(text)) => Some(
                text.parse::<WebUrl>()
                    .map_err(anyhow::Error::msg)
                    .context("AWS_ENDPOINT_URL cannot be used")?,
            ),
            (endpoint, _) => endpoint.clone(),
        };
        let root = match endpoint {
            Some(WebUrl(url)) => format!(
                "{}/{name}",
                url[..Position::AfterPath].trim_end_matches('/')
            ),
            // AWS's certificates do not cover a name with dots.
            None if name.contains('.') => format!("https://s3.{region}.amazonaws.com/{name}"),
            None => format!("https://{name}.s3.{region}.amazonaws.com"),
        };
        let [id, secret, token] =
            match keys.access_key_id.is_some() || keys.secret_access_key.is_some() {
                true => [
                    &keys.access_key_id,
                    &keys.secret_access_key,
                    &keys.session_token,
                ]
                .map(Clone::clone),
                false => [
                    "AWS_ACCESS_KEY_ID",
                    "AWS_SECRET_ACCESS_KEY",
                    "AWS_SESSION_TOKEN",
                ]
                .map(|name| first(&[name])),
            };
        ensure!(
            id.is_some() == secret.is_some(),
            "S3 needs both an access key's id and its secret, or neither"
        );
        ensure!(
            id.iter()
                .chain(&token)
                .all(|text| HeaderValue::from_str(text).is_ok()),
            "the S3 credentials hold a character that cannot be sent"
        );
        let credentials = id
            .zip(secret)
            .map(|(id, secret)| Credentials { id, secret, token });
        Ok(Self {
            name,
            root,
            region,
            credentials,
        })
    }

    /// The URL of an `s3://` link, if it is into this bucket.
    pub fn url(&self, link: &str) -> Option<String> {
        let key = link
            .strip_prefix("s3://")?
            .strip_prefix(&self.name)
            .filter(|key| key.starts_with('/'))?;
        Some(format!("{}{}", self.root, escaped(key)))
    }

    /// Signs a GET of `url`, whose path has been [`escaped`], and which has no query.
    pub fn sign(&self, url: &Url, headers: &mut HeaderMap, now: SystemTime) {
        let Some(Credentials { id, secret, token }) = &self.credentials else {
            return;
        };
        let time = humantime::format_rfc3339_seconds(now)
            .to_string()
            .replace(['-', ':'], "");
        let hash = |text: &str| hex(digest::digest(&digest::SHA256, text.as_bytes()).as_ref());
        let mut added = vec![
            ("x-amz-content-sha256", hash("")),
            ("x-amz-date", time.clone()),
        ];
        added.extend(token.clone().map(|token| ("x-amz-security-token", token)));
        let mut signed = vec![("host", &url[Position::BeforeHost..Position::AfterPort])];
        signed.extend(text(headers, "range").map(|range| ("range", range)));
        signed.extend(added.iter().map(|(name, value)| (*name, value.as_str())));

        let names = signed
            .iter()
            .map(|(name, _)| *name)
            .collect::<Vec<_>>()
            .join(";");
        let lines: String = signed
            .iter()
            .map(|(name, value)| format!("{name}:{value}\n"))
            .collect();
        let request = format!("GET\n{}\n\n{lines}\n{names}\n{}", url.path(), hash(""));
        let scope = format!("{}/{}/s3/aws4_request", &time[..8], self.region);
        let statement = format!("AWS4-HMAC-SHA256\n{time}\n{scope}\n{}", hash(&request));
        let signature = scope.split('/').chain([statement.as_str()]).fold(
            format!("AWS4{secret}").into_bytes(),
            |key, part| {
                hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), part.as_bytes())
                    .as_ref()
                    .to_vec()
            },
        );
        added.push((
            "authorization",
            format!(
                "AWS4-HMAC-SHA256 Credential={id}/{scope}, SignedHeaders={names}, Signature={}",
                hex(&signature)
            ),
        ));
        for (name, value) in added {
            headers.extend(
                HeaderValue::try_from(value)
                    .ok()
                    .map(|value| (HeaderName::from_static(name), value)),
            );
        }
    }

    /// What to do about a refusal.
    pub fn advice(&self, reply: &HeaderMap) -> String {
        match text(reply, "x-amz-bucket-region").filter(|region| *region != self.region) {
            Some(region) => format!("the bucket is in {region}, so name that in `s3.region` or AWS_REGION"),
            None if self.credentials.is_none() => "if the bucket is private, give credentials in the route's `s3`, or in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY".into(),
            None => "check the object's name, the region and the credentials".into(),
        }
    }
}

/// A path in the one spelling that S3 signs.
pub fn escaped(path: &str) -> String {
    percent_encode(&Vec::from_iter(percent_decode_str(path)), RESERVED).to_string()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::http::headers::from_pairs;

    fn bucket(object: &str, environment: &[(&str, &str)]) -> anyhow::Result<Bucket> {
        let variable = |name: &str| {
            environment
                .iter()
                .find(|(own, _)| *own == name)
                .map(|(_, value)| value.to_string())
        };
        Bucket::of(&object.parse().unwrap(), &S3::default(), variable)
    }

    /// The example "GET Object" in AWS's description of the signature.
    #[test]
    fn the_signature_is_that_of_the_specification() {
        let keys = [
            ("AWS_ACCESS_KEY_ID", "AKIAIOSFODNN7EXAMPLE"),
            (
                "AWS_SECRET_ACCESS_KEY",
                "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY",
            ),
        ];
        let (mut headers, time) = (
            from_pairs(&[("range", "bytes=0-9")]),
            humantime::parse_rfc3339("2013-05-24T00:00:00Z").unwrap(),
        );
        let url = "https://examplebucket.s3.amazonaws.com/test.txt"
            .parse()
            .unwrap();
        bucket("s3://examplebucket/test.txt", &keys)
            .unwrap()
            .sign(&url, &mut headers, time);
        assert!(headers["authorization"].to_str().unwrap().ends_with(
            "Signature=f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41"
        ));
        assert!(bucket("s3://examplebucket/test.txt", &keys[..1]).is_err());
    }

    #[test]
    fn an_object_has_a_url_in_its_own_bucket_only() {
        let own = bucket(
            "s3://dem/a.tif",
            &[("AWS_ENDPOINT_URL", "http://127.0.0.1:9000/")],
        )
        .unwrap();
        assert_eq!(
            own.url("s3://dem/a+b%20c.tif").unwrap(),
            "http://127.0.0.1:9000/dem/a%2Bb%20c.tif"
        );
        assert_eq!(own.url("s3://dem2/a.tif"), None);
        assert_eq!(
            bucket("s3://dem/a.tif", &[("AWS_REGION", "eu-west-1")])
                .unwrap()
                .root,
            "https://dem.s3.eu-west-1.amazonaws.com"
        );
    }
}
