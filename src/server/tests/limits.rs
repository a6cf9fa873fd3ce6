use super::*;

/// Sends `bytes`, and reads until the server closes.
async fn raw(address: SocketAddr, bytes: &str) -> String {
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream.write_all(bytes.as_bytes()).await.unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).await.unwrap();
    reply
}

#[tokio::test]
async fn a_long_head_is_refused_by_name() {
    let running = start(&route("http", plain_origin().await));
    let head = |length| {
        format!(
            "GET / HTTP/1.1\r\nconnection: close\r\nx: {}",
            "a".repeat(length)
        )
    };
    for bytes in [head(66_000) + "\r\n\r\n", head(1 << 20)] {
        let reply = raw(running.address, &bytes).await;
        assert!(
            reply.starts_with("HTTP/1.1 431") && reply.contains("`limits.headers`"),
            "{reply}"
        );
    }
    assert!(
        raw(
            running.address,
            "GET / HTTP/1.1\r\nconnection: close\r\n\r\n"
        )
        .await
        .ends_with("page")
    );
}

#[tokio::test]
async fn slow_silent_and_idle_clients_are_let_go() {
    let running = start(&format!(
        "limits = {{ header_timeout = '1s', idle_timeout = '1ms' }}\n{}",
        route("http", plain_origin().await)
    ));
    let raw = |bytes| raw(running.address, bytes);
    let (slow, silent, idle) = tokio::join!(
        raw("GET / HTTP/1.1\r\n"),
        raw(""),
        raw("GET / HTTP/1.1\r\n\r\n")
    );
    assert!(
        slow.starts_with("HTTP/1.1 408") && slow.contains("`limits.header_timeout`"),
        "{slow}"
    );
    assert!(silent.is_empty() && idle.ends_with("page"), "{idle}");
}

#[tokio::test]
async fn a_long_upload_is_refused_before_it_is_read() {
    let running = start(&format!(
        "{}methods = ['*']",
        route("http", plain_origin().await)
    ));
    let reply = raw(
        running.address,
        "PUT / HTTP/1.1\r\ncontent-length: 99999999\r\n\r\n",
    )
    .await;
    assert!(
        reply.starts_with("HTTP/1.1 413") && reply.contains("`limits.body`"),
        "{reply}"
    );
}

#[tokio::test]
async fn clients_with_keys_do_not_count_against_their_shared_address() {
    let clients = "tiers.a = {}\nclients = [{ tier = 'a', keys = ['K'] }]";
    let running = start(&format!(
        "limits.connections_per_client = 1\n{clients}\n{}",
        route("http", plain_origin().await)
    ));
    let _silent = TcpStream::connect(running.address).await.unwrap();
    let got = get(running.address, "/a?key=K").await;
    assert_eq!((got.status.as_u16(), got.header("connection")), (200, ""));
}

#[tokio::test]
async fn with_connections_exhausted_hits_and_health_go_on() {
    for (limit, hit) in [("connections", 200), ("connections_per_client", 503)] {
        let running = start(&format!(
            "limits.{limit} = 1\n{}",
            route("http", plain_origin().await)
        ));
        let mut first = TcpStream::connect(running.address).await.unwrap();
        first
            .write_all(b"GET /cached HTTP/1.1\r\n\r\n")
            .await
            .unwrap();
        first.read_u8().await.unwrap();
        let miss = get(running.address, "/other").await;
        assert_eq!(
            (miss.status.as_u16(), miss.header("retry-after")),
            (503, "1")
        );
        assert!(miss.text().contains(&format!("`limits.{limit}`")));
        assert_eq!(get(running.address, "/cached").await.status, hit);
        assert_eq!(get(running.admin, "/healthz").await.status, 200);
    }
}

#[tokio::test]
async fn streams_beyond_the_usual_count_against_memory_and_hits_go_on() {
    let origin = origin(async |head, stream| match head.contains("silent") {
        true => std::future::pending().await,
        false => answer(stream, "200 OK", "", "page").await,
    });
    let running = start(&format!(
        "cache.memory = '20kB'\nlimits.inflight = '40kB'\n{}",
        route("http", origin.await)
    ));
    get(running.address, "/cached").await;

    let stream = TokioIo::new(TcpStream::connect(running.address).await.unwrap());
    let executor = hyper_util::rt::TokioExecutor::new();
    let (mut sender, connection) = hyper::client::conn::http2::handshake(executor, stream)
        .await
        .unwrap();
    tokio::spawn(connection);
    let mut flood = JoinSet::new();
    for _ in 0..100 {
        let request = http::Request::get("http://proxy/silent").body(Full::<Bytes>::default());
        flood.spawn(sender.send_request(request.unwrap()));
    }
    let refused = flood.join_next().await.unwrap().unwrap().unwrap();
    assert_eq!(refused.status(), 503);
    assert_eq!(refused.headers()["retry-after"], "1");
    let page = refused.collect().await.unwrap().to_bytes();
    assert!(String::from_utf8_lossy(&page).contains("`limits.inflight`"));
    assert_eq!(get(running.address, "/cached").await.text(), "page");
}

#[tokio::test]
async fn a_long_head_counts_against_memory_before_it_is_whole() {
    let running = start(&format!(
        "cache.memory = '20kB'\nlimits.inflight = '40kB'\n{}",
        route("http", plain_origin().await)
    ));
    let endless = format!("GET / HTTP/1.1\r\nx: {}", "a".repeat(60_000));
    let reply = raw(running.address, &endless).await;
    for part in ["HTTP/1.1 503", "retry-after: 1", "`limits.inflight`"] {
        assert!(reply.contains(part), "{reply}");
    }
    assert_eq!(get(running.address, "/").await.status, 200);
}

#[tokio::test]
async fn an_unfinished_http2_head_counts_against_memory() {
    let running = start(&format!(
        "cache.memory = '20kB'\nlimits.inflight = '40kB'\n{}",
        route("http", plain_origin().await)
    ));
    let mut stream = TcpStream::connect(running.address).await.unwrap();
    let (settings, headers) = (b"\0\0\0\x04\0\0\0\0\0", b"\0\0\x01\x01\0\0\0\0\x01\x82");
    let opening = [&b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"[..], settings, headers];
    stream.write_all(&opening.concat()).await.unwrap();
    let _ = stream.read_to_end(&mut Vec::new()).await;
    let metrics = get(running.admin, "/metrics").await.text();
    assert!(
        metrics.contains("terrapace_refusals_total{limit=\"inflight\"} 1"),
        "{metrics}"
    );
    assert_eq!(get(running.address, "/").await.status, 200);
}
