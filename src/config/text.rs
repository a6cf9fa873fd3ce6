//! From the text of a config file to typed values, with errors that show their line.

use std::ops::Range;

use anyhow::anyhow;
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue, Deserializer};

/// Keys whose values an error never repeats, since errors of a reload go to the log.
const SECRET: [&str; 5] = [
    "upstream_proxy",
    "keys",
    "redis",
    "upstream_headers",
    "upstream_query",
];

pub type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

pub struct Text<'a> {
    pub name: &'a str,
    pub text: &'a str,
}

impl Text<'_> {
    /// `${NAME}` is replaced after parsing, so a value from the environment can only be text.
    pub fn parse<T: DeserializeOwned>(&self, environment: Environment) -> anyhow::Result<T> {
        let located =
            |error: toml::de::Error| self.error(error.span().unwrap_or(0..0), error.message());
        let mut root = DeTable::parse(self.text).map_err(located)?;
        for (_, value) in root.get_mut().iter_mut() {
            self.expand(value, environment)?;
        }
        T::deserialize(Deserializer::from(root)).map_err(located)
    }

    fn expand(&self, value: &mut Spanned<DeValue>, environment: Environment) -> anyhow::Result<()> {
        let span = value.span();
        match value.get_mut() {
            DeValue::String(text) if text.contains("${") => {
                *text = substitute(text, environment)
                    .map_err(|why| self.error(span, why))?
                    .into();
                Ok(())
            }
            DeValue::Array(items) => items
                .iter_mut()
                .try_for_each(|item| self.expand(item, environment)),
            DeValue::Table(table) => table
                .iter_mut()
                .try_for_each(|(_, item)| self.expand(item, environment)),
            _ => Ok(()),
        }
    }

    /// The file's name and the line on which `span` begins.
    pub fn place(&self, span: &Range<usize>) -> String {
        format!(
            "{}, line {}",
            self.name,
            self.before(span).matches('\n').count() + 1
        )
    }

    pub fn error(&self, span: Range<usize>, message: impl std::fmt::Display) -> anyhow::Error {
        let start = self.before(&span).rfind('\n').map_or(0, |at| at + 1);
        let line = self.text[start..].lines().next().unwrap_or_default().trim();
        let table = self.text[..start]
            .lines()
            .rfind(|line| line.trim_start().starts_with('['));
        let secret = |text: &str| SECRET.iter().any(|key| text.contains(key));
        let hidden = secret(line)
            || table.is_some_and(secret)
            || line.starts_with(['"', '\''])
            || line.contains(['?', '@']);
        let shown = match line.find(['"', '\'']) {
            Some(quote) if hidden => format!("{}...", &line[..quote]),
            _ => line.to_owned(),
        };
        let mut message = message.to_string();
        if hidden && let (Some(first), Some(last)) = (message.find('"'), message.rfind('"')) {
            message.replace_range(first..=last, "...");
        }
        anyhow!("{}: {message}\n    {shown}", self.place(&span))
    }

    fn before(&self, span: &Range<usize>) -> &str {
        &self.text[..self.text.floor_char_boundary(span.start)]
    }
}

fn substitute(mut rest: &str, environment: Environment) -> Result<String, String> {
    let mut out = String::new();
    while let Some((before, after)) = rest.split_once("${") {
        let (name, after) = after.split_once('}').ok_or("`${` has no closing `}`")?;
        out += before;
        out += &environment(name)
            .ok_or_else(|| format!("the environment variable {name} is not set"))?;
        rest = after;
    }
    Ok(out + rest)
}
