//! What a route may reach, and by which way.

use super::*;

/// Answers each request with its own head, but a TileJSON with `template`.
async fn mirror(template: &'static str) -> SocketAddr {
    origin(async move |head: String, stream| {
        let host = head
            .lines()
            .find_map(|line| line.strip_prefix("host: "))
            .unwrap();
        let document = format!(r#"{{"tiles":["{}"]}}"#, template.replace("HOST", host));
        answer(
            stream,
            "200 OK",
            "",
            if head.contains(".json") {
                &document
            } else {
                &head
            },
        )
        .await;
    })
    .await
}

#[tokio::test]
async fn a_forward_proxy_is_given_the_whole_url_and_its_password() {
    let keys = format!(
        "upstream = 'http://tiles.invalid/base'\nupstream_proxy = 'http://me:pw@{}'",
        mirror("").await
    );
    let running = start(&format!("[[routes]]\npath = '/'\nkind = 'http'\n{keys}"));
    let head = get(running.address, "/a").await.text();
    assert!(
        head.starts_with("GET http://tiles.invalid/base/a ") && head.contains("Basic bWU6cHc="),
        "{head}"
    );
}

#[tokio::test]
async fn an_alias_or_a_template_brings_a_link_within_reach() {
    let origin = mirror("http://localhost:1/base/{z}/{x}/{y}.png").await;
    let alias = format!("upstream_aliases = {{ 'http://localhost:1' = 'http://{origin}' }}");
    let running = start(&(route("terrain-rgb", origin) + &alias));
    assert!(
        get(running.address, "/")
            .await
            .text()
            .contains("//localhost/{z}/{x}/{y}.png")
    );

    let origin = mirror("http://HOST/cog/tiles/{z}/{x}/{y}@1x").await;
    let template = format!("also_templates = ['http://{origin}/cog/tiles/{{z}}/{{x}}/{{y}}@1x']");
    assert!(
        get(
            start(&(route("terrain-rgb", origin) + &template)).address,
            "/"
        )
        .await
        .text()
        .contains("/@1/{z}/{x}/{y}@1x")
    );
    let running = start(&(route("http", origin) + &template));
    for (path, status) in [
        ("/@1/3/2/1@1x", 200),
        ("/@1/3/2/x@1x", 404),
        ("/@1/3/2/1@1x/more", 404),
        ("/@1", 404),
    ] {
        assert_eq!(get(running.address, path).await.status, status, "{path}");
    }
}

#[tokio::test]
async fn a_confined_route_reaches_only_its_paths() {
    let running = start(&(route("http", mirror("").await) + "confine = ['dem/']"));
    for (path, status) in [
        ("/dem/1", 200),
        ("/dem,sat/1", 404),
        ("/sat/1", 404),
        ("/dem/%2e%2e/sat", 400),
    ] {
        assert_eq!(get(running.address, path).await.status, status, "{path}");
    }
}
