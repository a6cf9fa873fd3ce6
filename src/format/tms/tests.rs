use super::*;
use crate::format::Limits;

const MAP: &str = r#"<?xml version="1.0" encoding="UTF-8" ?>
<!-- <TileSet href="comment"/> -->
<TileMap version='1.0.0' tilemapservice = 'http://origin.example/1.0.0/'>
  <Title>Höhen &amp; Täler</Title>
  <Metadata href="http://origin.example/about.xml"/>
  <Attribution><Logo href="logo.png"/></Attribution>
  <SRS> EPSG:4326 </SRS>
  <TileSets>
    <TileSet href="coarse?a=1&amp;b=2" units-per-pixel="0.703125" order="3"/>
    <TileSet units-per-pixel="0.3515625" href="fine"><Note/></TileSet>
    <TileSet href="finest" order="5" />
  </TileSets>
</TileMap>
"#;

fn parse(bytes: impl AsRef<[u8]>) -> Document {
    Document::parse(bytes.as_ref(), &Limits::default()).unwrap()
}

fn refusal(text: &str) -> String {
    Document::parse(text.as_bytes(), &Limits::default())
        .unwrap_err()
        .to_string()
}

fn marked(document: &Document, max_level: Option<u8>) -> String {
    document.rewrite(max_level, |link| format!("[{}]", link.href))
}

#[test]
fn only_links_change() {
    let expected = [
        "http://origin.example/1.0.0/",
        "coarse?a=1&amp;b=2",
        "finest",
    ]
    .iter()
    .fold(MAP.replace("\"fine\"", "\"[fine]\""), |text, href| {
        text.replace(href, &format!("[{href}]"))
    });
    assert_eq!(marked(&parse(MAP), None), expected);
}

#[test]
fn a_cap_drops_whole_tile_sets() {
    let capped = marked(&parse(MAP), Some(3));
    assert!(
        capped.ends_with("order=\"3\"/>\n  </TileSets>\n</TileMap>\n"),
        "{capped}"
    );
    assert!(marked(&parse(MAP), Some(4)).contains("<Note/></TileSet>\n  </TileSets>"));
}

#[test]
fn cell_sizes_are_in_metres() {
    let sizes = |document: Document| -> Vec<_> {
        let sets = document.links.iter().filter_map(|link| match link.target {
            Target::Tiles(set) => Some(document.cell_size(set).map(f64::round)),
            _ => None,
        });
        sets.collect()
    };
    assert_eq!(sizes(parse(MAP)), [Some(78_272.0), Some(39_136.0), None]);
    assert_eq!(
        sizes(parse(MAP.replace("4326", "3857"))),
        [Some(1.0), Some(0.0), None]
    );
}

#[test]
fn the_lists_link_to_their_children_and_parents() {
    let services =
        parse(r#"<Services><TileMapService href="a"/><FancyFeatureService href="b"/></Services>"#);
    assert_eq!(
        marked(&services, Some(0)),
        r#"<Services><TileMapService href="[a]"/><FancyFeatureService href="b"/></Services>"#
    );
    let service = parse(
        r#"<TileMapService services="up"><TileMaps><TileMap href="a">A</TileMap></TileMaps></TileMapService>"#,
    );
    let links: Vec<_> = service
        .links
        .iter()
        .map(|link| (link.href.as_str(), link.target))
        .collect();
    assert_eq!(links, [("up", Target::Parent), ("a", Target::Child)]);
}

#[test]
fn every_encoding_gives_the_same_document() {
    let declaring = |name| MAP.replace("UTF-8", name);
    let latin1 = |text: String| text.chars().map(|c| c as u8).collect::<Vec<_>>();
    let utf16 = |text: String, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    for bytes in [
        format!("\u{feff}{MAP}").into_bytes(),
        format!("\u{feff}\r\n{MAP}").into_bytes(),
        declaring("UTF-16").into_bytes(),
        latin1(declaring("ISO-8859-1")),
        latin1(declaring("UTF-8")),
        utf16(format!("\u{feff}{}", declaring("UTF-16")), u16::to_le_bytes),
        utf16(format!("\u{feff}{MAP}"), u16::to_be_bytes),
        utf16(declaring("UTF-16"), u16::to_be_bytes),
    ] {
        assert_eq!(marked(&parse(bytes), Some(4)), marked(&parse(MAP), Some(4)));
    }
    let cyrillic = parse(
        b"<?xml version='1.0' encoding='windows-1251'?><Services>\xc3\xee\xf0\xe0</Services>",
    );
    assert_eq!(
        marked(&cyrillic, None),
        "<?xml version='1.0' encoding='UTF-8'?><Services>Гора</Services>"
    );
}

#[test]
fn no_entity_is_expanded() {
    let doctype = r#"<!DOCTYPE TileMap [<!ENTITY a "ha"><!ENTITY b "&a;&a;"><!ENTITY c SYSTEM "secret.txt">]>"#;
    let text = format!("{doctype}<TileMap><Title>&b;&c;</Title></TileMap>");
    assert_eq!(marked(&parse(&text), None), text);
    assert!(refusal(&format!("{doctype}<TileMap tilemapservice='&c;'/>")).contains("entities"));
}

#[test]
fn what_is_no_whole_document_is_refused_with_its_cause() {
    assert!(refusal(&MAP[..MAP.len() - 11]).contains("ends inside <TileMap>"));
    assert!(refusal("<html></html>").contains("its root is <html>"));
    assert!(refusal("<Services/><Services/>").contains("two root"));
    assert!(refusal(&format!("Warning: undefined index\n{MAP}")).contains("outside its root"));
    assert!(refusal("<Services/>&amp;").contains("outside its root"));
    assert!(refusal("<Services>\0</Services>").contains("not text"));
    assert!(refusal("").contains("no element"));
    assert!(refusal(&"<Services>".repeat(65)).contains("`limits.depth`"));
}

#[test]
fn links_and_messages_stay_text() {
    let rewritten = parse("<TileMap tilemapservice=''/>").rewrite(None, |_| "'/><x y=\"&".into());
    assert_eq!(parse(rewritten).links[0].href, "'/><x y=\"&");
    assert!(error_document("<b>\0").contains("<Message>&lt;b&gt; </Message>"));
}

#[test]
fn a_stray_byte_does_not_garble_the_rest() {
    let bytes = [MAP.as_bytes(), b"<!-- \xeb -->"].concat();
    let error = Document::parse(&bytes, &Limits::default()).unwrap_err();
    assert!(
        error.to_string().contains("line 14 is not valid UTF-8"),
        "{error}"
    );
}
