use super::*;

const ROUTE: &str =
    "[[routes]]\npath = \"/world/\"\nkind = \"Quantized-Mesh\"\nupstream = \"tiles\"\n";

fn parse(text: &str) -> anyhow::Result<Config> {
    let environment = |name: &str| (name == "FIELD_KEY").then(|| "a\"]\nb".to_owned());
    file::parse(
        &text::Text {
            name: "t.toml",
            text,
        },
        Path::new("/etc"),
        &environment,
    )
}

fn error(text: &str) -> String {
    parse(&format!("{text}\n{ROUTE}")).unwrap_err().to_string()
}

#[test]
fn a_route_alone_is_a_config() {
    let config = parse(ROUTE).unwrap();
    assert_eq!(config.listen.to_string(), "127.0.0.1:8080");
    assert_eq!(config.default_tier, DefaultTier::Unpaced);
    let route = &config.routes[0];
    assert_eq!(
        (route.path.prefix(), route.kind),
        ("/world", Kind::QuantizedMesh)
    );
    assert_eq!(route.upstream, Upstream::Path("/etc/tiles".into()));
}

#[test]
fn the_default_burst_is_a_quarter_of_rate_times_target() {
    let burst = |tier: &str| match parse(&format!("[tiers.a]\n{tier}\n{ROUTE}")).unwrap().tiers[0]
        .bandwidth
    {
        Bandwidth::Paced(pace) => pace.burst.0,
        other => panic!("{other:?}"),
    };
    assert_eq!(burst("rate = '8Mbit'"), 125_000);
    assert_eq!(burst("rate = '64kbit'\ntarget = '250ms'"), 2048);
}

#[test]
fn the_environment_gives_text_and_never_toml() {
    let config = parse(&format!(
        "[tiers.a]\n[[clients]]\ntier = 'a'\nkeys = ['${{FIELD_KEY}}']\n{ROUTE}"
    ))
    .unwrap();
    assert_eq!(config.clients[0].keys, ["a\"]\nb"]);
    assert!(
        error("key_param = '${ABSENT}'")
            .contains("line 1: the environment variable ABSENT is not set")
    );
}

#[test]
fn an_error_shows_its_line_and_what_is_allowed() {
    for (text, line, allowed) in [
        ("\nlisen = '0.0.0.0:80'", 2, "`listen`"),
        ("[tiers.a]\nrate = 'fast'", 2, "kbit"),
        ("[tiers.a]\n\nrungs = [3, 1]", 3, "[0, 4]"),
        ("default_tier = 'b'\n[tiers.a]", 1, "there are: a"),
        ("[cache]\nmemory = true", 2, "MiB"),
        ("trusted_proxies = ['10.0.0.0/33']", 1, "192.0.2.0/24"),
    ] {
        let error = error(text);
        assert!(
            error.starts_with(&format!("t.toml, line {line}: ")),
            "{error}"
        );
        assert!(error.contains(allowed), "{error}");
        assert!(
            error.ends_with(text.lines().nth(line - 1).unwrap()),
            "{error}"
        );
    }
    assert!(error(ROUTE).contains("already has the path /world"));
}

#[test]
fn an_error_never_repeats_a_key() {
    for keys in [
        "keys = 'hunter2'",
        "keys = ['hunter2', '']",
        "keys = [\n'hunter2 ',\n]",
    ] {
        let error = error(&format!("[tiers.a]\n[[clients]]\ntier = 'a'\n{keys}"));
        assert!(!error.contains("hunter2"), "{error}");
    }
}

#[test]
fn a_file_is_read_as_windows_saves_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("höhe.toml");
    let text = format!(
        "\u{feff}{}",
        ROUTE.replace("world", "höhe").replace('\n', "\r\n")
    );
    for bytes in [
        text.clone().into_bytes(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ] {
        std::fs::write(&path, bytes).unwrap();
        assert_eq!(
            Config::load(&path).unwrap().routes[0].path.prefix(),
            "/h%C3%B6he"
        );
    }
}
