use super::*;

#[tokio::test]
async fn rungs_shrink_within_their_tolerance_from_one_fetch() {
    let rig = rig(
        &format!("{ROUTE}tolerance = [1, 2, 3, 8]"),
        json!({}),
        tile(&[]),
    );
    let mut finer = rig.get(TILE, &[]).await;
    assert_eq!((finer.rung(), &finer.body), (0, &tile(&[])));
    for (rung, units) in (1..).zip([1.0, 2.0, 3.0, 8.0]) {
        let got = rig.get(&format!("{TILE}?rung={rung}"), &[]).await;
        let error = got.detail("max-error").unwrap() / address().unit();
        assert!(
            got.rung() == rung && error > units / 2.0 && error <= units,
            "{got:?}"
        );
        assert!(mesh(&got).vertices.len() < mesh(&finer).vertices.len());
        finer = got;
    }
    assert_eq!(tile_requests(&rig).len(), 1);
}

#[tokio::test]
async fn tiers_share_an_original_and_no_reply() {
    let tiers = "[tiers.low]\nrungs = [4, 4]\n[tiers.exact]\nmax_error = 100\nrungs = [4, 4]\n\
        [[clients]]\ntier = 'low'\nkeys = ['low-key']\n[[clients]]\ntier = 'exact'\nkeys = ['exact-key']\n";
    let rig = rig(&format!("{tiers}{ROUTE}"), json!({}), tile(&[]));
    let low = rig.get(&format!("{TILE}?v=1&key=low-key"), &[]).await;
    let exact = rig.get(&format!("{TILE}?key=exact-key&v=1"), &[]).await;
    let whole = rig
        .get(
            &format!("{TILE}?v=1"),
            &[("if-none-match", low.header("etag"))],
        )
        .await;
    assert_eq!([&low, &exact, &whole].map(TestResponse::rung), [4, 2, 0]);
    assert!(exact.detail("max-error").unwrap() <= 100.0);
    assert_eq!(whole.body, tile(&[]));
    assert_ne!(low.header("etag"), exact.header("etag"));
    assert!(low.header("cache-control").contains("private"));
    assert_eq!(
        rig.get(&format!("{TILE}?v=1&key=wrong"), &[]).await.status,
        401
    );
    assert_eq!(tile_requests(&rig).len(), 1);
    assert!(
        rig.requests()
            .iter()
            .all(|request| !request.target.contains("key"))
    );
}

#[tokio::test]
async fn a_token_for_the_upstream_separates_cache_entries() {
    let rig = TestProxy::new(ROUTE, |request| match request.path() {
        _ if !request.target.ends_with("token=good") => reply(401, &[], ""),
        "/layer.json" => reply(
            200,
            &[],
            layer(json!({"extensions": ["octvertexnormals"]})).to_string(),
        ),
        _ => reply(200, &[], tile(&[])),
    });
    let good = rig
        .get(
            &format!("{TILE}?v=1&extensions=octvertexnormals&token=good"),
            &[],
        )
        .await;
    assert_eq!(ids(&good), [1]);
    assert_eq!(
        rig.get(&format!("{TILE}?v=1&token=bad"), &[]).await.status,
        401
    );
}

#[tokio::test]
async fn gzip_is_known_by_its_bytes_and_sent_only_on_request() {
    let once = gzip(&tile(&[]), Effort::Quick);
    let twice = gzip(&once, Effort::Quick);
    let labelled = &[("content-encoding", "gzip")][..];
    for (label, body) in [
        (&[][..], once.clone()),
        (labelled, once),
        (labelled, twice),
        (labelled, tile(&[]).into()),
    ] {
        let rig = rig_with(ROUTE, layer(json!({})), move |_| {
            reply(200, label, body.clone())
        });
        for (coverage, coding) in [
            ("gzip", "gzip"),
            ("gzip, br", "br"),
            ("identity", ""),
            ("gzip;q=0", ""),
        ] {
            let got = rig.get(TILE, &[("accept-encoding", coverage)]).await;
            assert_eq!(
                (got.header("content-encoding"), got.plain()),
                (coding, tile(&[]))
            );
            assert_eq!(got.header("vary"), "Accept, Accept-Encoding");
        }
        assert_eq!(rig.get(TILE, &[]).await.body, tile(&[]));
        assert_eq!(tile_requests(&rig).len(), 1);
    }
}

#[tokio::test]
async fn a_raw_tile_may_begin_like_gzip() {
    let raw = Bytes::from([&[0x1f, 0x8b, 8], &tile(&[])[3..]].concat());
    let rig = rig(ROUTE, json!({}), raw.clone());
    assert_eq!(rig.get(TILE, &[]).await.body, raw);
    assert_eq!(rig.get(TILE, &[GZIP]).await.plain(), raw);
}

#[tokio::test]
async fn each_client_gets_the_extensions_that_it_names_from_one_original() {
    let advertised = json!({"extensions": ["bvh", "metadata", "vertexnormals", "octvertexnormals", "watermask", "a\nb"]});
    let rig = rig(ROUTE, advertised, tile(&[1, 2, 3, 4]));
    let mut tags = std::collections::HashSet::new();
    for (names, whole, thinned) in [
        ("", &[][..], &[][..]),
        ("octvertexnormals", &[1], &[1]),
        ("metadata-watermask", &[2, 4], &[2, 4]),
        ("bvh-watermask", &[2, 3], &[2]),
    ] {
        for (rung, expected) in [(0, whole), (3, thinned)] {
            let by_header = rig
                .get(
                    &format!("{TILE}?rung={rung}"),
                    &[("accept", &accept(names))],
                )
                .await;
            let by_query = rig
                .get(&format!("{TILE}?extensions={names}&rung={rung}"), &[])
                .await;
            assert_eq!(ids(&by_header), expected, "{names} at {rung}");
            assert_eq!(by_header.body, by_query.body);
            assert!(tags.insert(by_header.header("etag").to_owned()));
        }
    }
    let [request] = &tile_requests(&rig)[..] else {
        panic!("{:?}", rig.requests());
    };
    let asked = headers::text(&request.headers, "accept").unwrap();
    assert!(
        asked.contains(";extensions=bvh-metadata-octvertexnormals-watermask,"),
        "{asked}"
    );
}

#[tokio::test]
async fn an_upstream_that_reads_only_the_query_is_given_the_clients() {
    let advertised = layer(json!({"extensions": ["octvertexnormals", "watermask"]}));
    for first in [TILE.to_owned(), format!("{TILE}?extensions=watermask")] {
        let rig = rig_with(ROUTE, advertised.clone(), |request| {
            let ids = [(1, "octvertexnormals"), (2, "watermask")].into_iter();
            let named = ids.filter(|(_, name)| request.target.contains(name));
            reply(200, &[], tile(&Vec::from_iter(named.map(|(id, _)| id))))
        });
        rig.get(&first, &[]).await;
        for (names, expected) in [
            ("watermask", &[2][..]),
            ("octvertexnormals-watermask", &[1, 2]),
        ] {
            let target = format!("{TILE}?extensions={names}");
            assert_eq!(rig.get(&target, &[]).await.body, tile(expected));
            assert_eq!(
                ids(&rig.get(&format!("{target}&rung=3"), &[]).await),
                expected
            );
        }
        assert_eq!(tile_requests(&rig).len(), 3);
    }
}

#[tokio::test]
async fn a_level_without_metadata_is_not_asked_for_it_again() {
    let advertised = json!({"extensions": ["metadata"], "metadataAvailability": 4});
    let rig = rig(ROUTE, advertised, tile(&[]));
    let got = rig.get(&format!("{TILE}?extensions=metadata"), &[]).await;
    assert_eq!((got.body, tile_requests(&rig).len()), (tile(&[]), 1));
}

#[tokio::test]
async fn normals_are_computed_if_advertised_and_absent() {
    for (advertised, expected) in [(json!(["octvertexnormals"]), &[1][..]), (json!([]), &[])] {
        let rig = rig(ROUTE, json!({ "extensions": advertised }), tile(&[]));
        for rung in [0, 4] {
            let got = rig
                .get(
                    &format!("{TILE}?extensions=octvertexnormals&rung={rung}"),
                    &[],
                )
                .await;
            assert_eq!(ids(&got), expected);
        }
    }
}

#[tokio::test]
async fn max_level_trims_availability_in_tiles_and_refuses_deeper_ones() {
    let tiers = "[tiers.a]\nmax_level = 11\n[tiers.b]\nmax_level = 9\n\
        [[clients]]\ntier = 'a'\nkeys = ['eleven']\n[[clients]]\ntier = 'b'\nkeys = ['nine']\n";
    let rig = rig(
        &format!("{tiers}{ROUTE}"),
        json!({"extensions": ["metadata"]}),
        tile(&[4]),
    );
    assert_eq!(rig.get(&format!("{TILE}?key=nine"), &[]).await.status, 404);
    assert!(tile_requests(&rig).is_empty());
    for (query, levels) in [("key=eleven", 1), ("key=eleven&rung=4", 1), ("rung=4", 3)] {
        let got = rig
            .get(&format!("{TILE}?extensions=metadata&{query}"), &[])
            .await;
        let metadata: Value =
            serde_json::from_slice(&mesh(&got).extension(4).unwrap()[4..]).unwrap();
        assert_eq!(
            metadata["available"].as_array().unwrap().len(),
            levels,
            "{query}"
        );
    }
    let cached = rig.get(&format!("{TILE}?key=nine"), &[]).await;
    assert!(cached.status == 404 && cached.text().contains("`max_level`"));
}

#[tokio::test]
async fn what_is_no_tile_gives_502_and_is_not_kept() {
    let whole = tile(&[]);
    let lying = [&whole[..88], &[255; 4], &whole[92..]].concat();
    let page = "<html><body>Service unavailable</body></html>".repeat(9);
    for body in [
        Bytes::from_static(b"?"),
        page.into(),
        whole.slice(..whole.len() - 1),
        lying.into(),
        vec![1; 8452].into(),
    ] {
        let rig = rig(ROUTE, json!({}), body);
        for _ in 0..2 {
            let got = rig.get(TILE, &[]).await;
            assert!(
                got.status == 502 && got.text().contains("not a quantized-mesh tile"),
                "{got:?}"
            );
            assert_eq!(got.header("cache-control"), "no-store");
        }
        assert_eq!(tile_requests(&rig).len(), 2);
    }
}

#[tokio::test]
async fn a_tile_that_cannot_be_thinned_safely_goes_out_whole_and_is_counted() {
    let mut odd = Mesh::decode(&tile(&[]), &Limits::default()).unwrap();
    odd.vertices[7].u = 40_000;
    let rig = rig(ROUTE, json!({}), odd.encode().into());
    let got = rig.get(&format!("{TILE}?rung=4"), &[]).await;
    assert_eq!((got.rung(), mesh(&got)), (0, odd));
    assert_eq!(rig.metric(&["rung_fallbacks_total", "rejected"]), 4.0);
}

#[tokio::test]
async fn heightmaps_pass_whole_with_or_without_a_layer() {
    let heights = Bytes::from(vec![7; 8452]);
    let packed = gzip(&heights, Effort::Quick);
    let listed = rig(
        ROUTE,
        json!({"format": "heightmap-1.0"}),
        packed.clone().into(),
    );
    let bare = TestProxy::new(ROUTE, move |request| {
        match request.path().ends_with(".json") {
            true => reply(404, &[], ""),
            false => reply(200, &[], packed.clone()),
        }
    });
    assert_eq!(bare.get("/world/layer.json", &[]).await.status, 404);
    for rig in [listed, bare] {
        let got = rig.get(&format!("{TILE}?rung=4"), &[]).await;
        assert_eq!((got.rung(), &got.body), (0, &heights));
    }
}

#[tokio::test]
async fn a_storm_for_a_missing_tile_costs_one_fetch() {
    let rig = rig_with(ROUTE, layer(json!({})), |_| reply(404, &[], ""));
    for got in futures_util::future::join_all((0..1000).map(|_| rig.get(TILE, &[]))).await {
        assert!(
            got.status == 404 && got.header("cache-control").contains("max-age="),
            "{got:?}"
        );
    }
    for outside in ["/world/3/16/0.terrain", "/world/favicon.ico", "/world"] {
        assert_eq!(rig.get(outside, &[]).await.status, 404);
    }
    assert_eq!(tile_requests(&rig).len(), 1);
}

#[tokio::test]
async fn a_403_means_missing_only_where_the_route_says_so() {
    for (setting, status, fetches) in [("", 403, 2), ("missing_statuses = [403, 404]", 404, 1)] {
        let denied = |_: &Request| reply(403, &[], "<Error><Code>AccessDenied</Code></Error>");
        let rig = rig_with(&format!("{ROUTE}{setting}"), layer(json!({})), denied);
        for _ in 0..2 {
            assert_eq!(rig.get(TILE, &[]).await.status, status);
        }
        assert_eq!(tile_requests(&rig).len(), fetches);
    }
}

#[tokio::test]
async fn cors_is_worked_out_for_each_reply() {
    let config = format!("{ROUTE}cors_origins = ['https://a.example', 'https://b.example']");
    let foreign = [("access-control-allow-origin", "https://up.example")];
    let rig = rig_with(&config, layer(json!({})), move |_| {
        reply(200, &foreign, tile(&[]))
    });
    for target in ["/world/layer.json", TILE] {
        for origin in ["", "https://a.example", "https://b.example"] {
            let fields = [("origin", origin)];
            let got = rig
                .get(target, &fields[..usize::from(!origin.is_empty())])
                .await;
            assert_eq!(got.header("access-control-allow-origin"), origin);
            assert!(headers::list(&got.headers, "vary").any(|name| name == "Origin"));
        }
    }
    let fields = [
        ("origin", "https://a.example"),
        ("access-control-request-method", "GET"),
        ("access-control-request-headers", "authorization"),
    ];
    let preflight = TestResponse::read(rig.send("OPTIONS", TILE, &fields).await)
        .await
        .unwrap();
    assert!(
        preflight
            .header("access-control-allow-headers")
            .contains("authorization")
    );
    assert_eq!(rig.requests().len(), 2);
}
