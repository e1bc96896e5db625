//! Tokens, TLS and origins.

use prost::Message;

use crate::harness::{Folder, Program, Testbed, free_address, http, within};

const TOKENS: &str = "--token op --ue-token ue";

/// Every method of the `.proto` files, so that a new one cannot be forgotten.
fn grpc_routes() -> Vec<String> {
    let files = prost_types::FileDescriptorSet::decode(csiloop_proto::DESCRIPTORS).unwrap().file;
    let services = files.iter().flat_map(|file| &file.service);
    let own = services.flat_map(|service| {
        service.method.iter().map(|method| format!("/csiloop.v1.{}/{}", service.name(), method.name()))
    });
    own.chain(
        ["v1", "v1alpha"]
            .map(|version| format!("/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo")),
    )
    .collect()
}

#[test]
fn a_missing_or_wrong_token_is_refused_on_every_route_but_health() {
    let (testbed, monitor, ue) = (Testbed::new(), free_address(), free_address());
    let _programs = [
        testbed.base_station(TOKENS),
        testbed.channel_emulator(TOKENS),
        testbed.ues(&format!("--listen {ue} --token ue")),
        Program::start(&format!(
            "monitor --listen {monitor} --bs {} --emulator {} {TOKENS}",
            testbed.bs, testbed.emulator
        )),
    ];
    let bearer = |token: &str| {
        if token.is_empty() { String::new() } else { format!("Authorization: Bearer {token}\r\n") }
    };
    assert!(grpc_routes().len() >= 13);
    for address in [&testbed.bs, &testbed.emulator, &monitor, &ue] {
        let call = |route: &str, token| {
            http(
                address,
                &format!("POST {route}"),
                &format!("Content-Type: application/grpc\r\n{}", bearer(token)),
                "",
            )
        };
        let page = |route: &str, token| http(address, route, &bearer(token), "");
        let pages = [
            "GET /metrics",
            "GET /",
            "GET /dashboard.js",
            "GET /api/cell",
            "GET /api/users/0",
            "POST /api/users/0",
        ];
        for token in ["", "wrong", "o"] {
            grpc_routes()
                .iter()
                .for_each(|route| assert!(call(route, token).contains("grpc-status: 16"), "{route}"));
            pages.iter().for_each(|route| assert!(page(route, token).starts_with("http/1.1 401"), "{route}"));
        }
        assert_eq!(Folder::new().json(&format!("health {address}"))["serving"], true);
        if address == &ue {
            continue;
        }
        for route in grpc_routes() {
            let is_for_ues = ["Uplink/", "Air/", "Reflection/"].iter().any(|service| route.contains(service));
            assert_eq!(call(&route, "ue").contains("grpc-status: 7"), !is_for_ues, "{route}");
        }
        pages.iter().for_each(|route| assert!(page(route, "ue").starts_with("http/1.1 403"), "{route}"));
        assert!(page("GET /metrics", "op").contains("csiloop_"));
    }
    // "anyone:op", as a browser sends it.
    assert!(http(&monitor, "GET /", "Authorization: Basic YW55b25lOm9w\r\n", "").contains("<title>csiloop"));
}

#[test]
fn a_cell_runs_over_tls_with_tokens_and_says_why_a_ue_is_kept_out() {
    let (mut testbed, folder) = (Testbed::new(), Folder::new());
    for name in ["own", "other"] {
        let issued = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        std::fs::write(folder.path(&format!("{name}.pem")), issued.cert.pem()).unwrap();
        std::fs::write(folder.path(&format!("{name}.key")), issued.signing_key.serialize_pem()).unwrap();
    }
    let path = |name: &str| folder.path(name).display().to_string();
    let (trust, identity) = (
        format!("--tls-ca {}", path("own.pem")),
        format!("--tls-cert {} --tls-key {} --ue-token ue", path("own.pem"), path("own.key")),
    );
    testbed.flags = format!("{trust} --token op");
    let _programs = [
        testbed.base_station(&identity),
        testbed.channel_emulator(&format!("{identity} --token op")),
        testbed.ues(&format!("{trust} --token ue")),
    ];
    for (flags, reason) in [
        (format!("{trust} --token no"), "the token is wrong"),
        (format!("--tls-ca {}", path("other.pem")), "certificate"),
    ] {
        let refused = testbed.ues(&flags);
        within(30, reason, || refused.log().contains(reason).then_some(()));
    }
    assert_eq!(testbed.serves(1, 30)["users"].as_array().unwrap().len(), 1);
    assert!(folder.refusal("bs-server --no-cell --listen 127.0.0.1:0 --ue-token ue", 2).contains("--token"));
}

#[test]
fn the_dashboard_takes_changes_from_its_own_origin_only() {
    let (testbed, monitor) = (Testbed::new(), free_address());
    let (_cell, _ues) = (testbed.cell(), testbed.ues(""));
    let _monitor = Program::start(&format!(
        "monitor --listen {monitor} --bs {} --emulator {}",
        testbed.bs, testbed.emulator
    ));
    testbed.serves(1, 30);
    let post = |headers: &str| {
        http(
            &monitor,
            "POST /api/users/0",
            &format!("Content-Type: application/json\r\n{headers}"),
            r#"{"blocked":true}"#,
        )
    };
    for foreign in [
        "Origin: http://other.example\r\n",
        "Origin: null\r\n",
        "Sec-Fetch-Site: same-site\r\n",
        "Host: other.example\r\nOrigin: http://other.example\r\n",
    ] {
        assert!(post(foreign).starts_with("http/1.1 403"), "{foreign}");
    }
    testbed.serves(1, 30);
    assert!(post(&format!("Origin: http://{monitor}\r\n")).contains("first_block"));
    testbed.serves(0, 30);
}
