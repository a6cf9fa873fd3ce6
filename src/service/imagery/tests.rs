use crate::format::image::Image;
use crate::format::imagery::sample;
use crate::http::coding::{Effort, gzip};
use crate::rig::{TestProxy, reply};

const BROWSER: &[(&str, &str)] = &[("origin", "https://maps.example")];

fn jpeg() -> Vec<u8> {
    sample::jpeg(&sample::photograph(128, 1))
}

fn rig(tier: &str, route: &str) -> TestProxy {
    let config = format!(
        "default_tier = 'all'\n[tiers.all]\n{tier}\n[[routes]]\npath = '/i'\nupstream = 'https://t.example/m?token=s3cr3t'\n{route}"
    );
    TestProxy::new(&config, |request| match request.path() {
        "/tiles.json" => reply(
            200,
            &[],
            r#"{"tiles":["https://t.example/m/{z}/{x}/{y}.jpg?token=s3cr3t"]}"#,
        ),
        "/caps" => {
            let xml = r#"<?xml version="1.0"?><WMS_Capabilities><a xlink:href="https://t.example/m/wms?map=a&amp;token=s3cr3t&amp;"/><b href='https://other.example/'/></WMS_Capabilities>"#;
            reply(
                200,
                &[("content-encoding", "gzip")],
                gzip(xml.as_bytes(), Effort::Quick),
            )
        }
        "/page/1/1.jpg" => reply(
            200,
            &[("content-type", "text/html"), ("x-own", "1")],
            "<html>Sorry</html>",
        ),
        "" => reply(404, &[], ""),
        _ => reply(200, &[("content-type", "image/jpeg")], jpeg()),
    })
}

#[tokio::test]
async fn a_browser_gets_its_own_rungs_from_the_same_original() {
    let rig = rig("max_error = 0.001", "kind = 'imagery'");
    let (plain, browser) = (
        rig.get("/i/3/1/1.jpg?rung=4", &[("sec-fetch-mode", "cors")])
            .await,
        rig.get("/i/3/1/1.jpg?rung=4", BROWSER).await,
    );
    assert_eq!(
        (plain.header("content-type"), browser.header("content-type")),
        ("image/jpeg", "image/webp")
    );
    assert_eq!(Image::sniff(&browser.body), Some(Image::WebP));
    assert!(
        plain.header("etag") != browser.header("etag")
            && plain.header("vary") == "Origin, Sec-Fetch-Site"
    );
    assert!(browser.detail("psnr").unwrap() > 20.0 && browser.detail("max-error").is_none());
    assert_eq!((browser.rung(), rig.requests().len()), (4, 1));
    let whole = rig.get("/i/3/1/1.jpg", BROWSER).await;
    assert_eq!(
        (whole.header("terrain-detail"), &whole.body[..]),
        (&*format!("rung=0, original={}", jpeg().len()), &jpeg()[..])
    );
}

#[tokio::test]
async fn wms_keep_format_and_min_psnr_hold_a_rung_back() {
    let wms = rig("", "kind = 'imagery'")
        .get("/i/wms?REQUEST=GetMap&WIDTH=128&rung=4", BROWSER)
        .await;
    let kept = rig("", "kind = 'imagery'\nkeep_format = true")
        .get("/i/3/1/1.jpg?rung=4", BROWSER)
        .await;
    assert!(
        wms.rung() == 4 && wms.body == kept.body && kept.header("content-type") == "image/jpeg"
    );
    let second = rig("", "kind = 'imagery'")
        .get("/i/a?rung=2", &[])
        .await
        .detail("psnr")
        .unwrap();
    assert_eq!(
        rig(&format!("min_psnr = {second}"), "kind = 'imagery'")
            .get("/i/a?rung=4", &[])
            .await
            .rung(),
        2
    );
}

#[tokio::test]
async fn documents_lead_back_and_all_else_is_relayed() {
    let rig = rig("", "kind = 'imagery'");
    for path in ["/i", "/i/tiles.json"] {
        assert_eq!(
            rig.get(path, &[]).await.text(),
            r#"{"tiles":["http://proxy.example/i/{z}/{x}/{y}.jpg"]}"#
        );
    }
    let caps = rig.get("/i/caps", &[]).await.text();
    assert!(
        caps.contains(
            r#""http://proxy.example/i/wms?map=a&amp;"/><b href='https://other.example/'"#
        ),
        "{caps}"
    );
    let page = rig.get("/i/page/1/1.jpg?rung=4", &[]).await;
    assert_eq!(
        (
            page.text().as_str(),
            page.header("x-own"),
            page.header("terrain-detail")
        ),
        ("<html>Sorry</html>", "1", "")
    );
}

#[tokio::test]
async fn other_routes_thin_pictures_only_when_told_to() {
    for (kind, path) in [
        ("tms", "/i/3/1/1.jpg?rung=4"),
        ("esri", "/i/tile/3/1/1?rung=4"),
    ] {
        assert_eq!(
            rig("", &format!("kind = '{kind}'"))
                .get(path, &[])
                .await
                .body,
            jpeg()
        );
        assert_eq!(
            rig("", &format!("kind = '{kind}'\nimagery = true"))
                .get(path, &[])
                .await
                .rung(),
            4
        );
    }
}
