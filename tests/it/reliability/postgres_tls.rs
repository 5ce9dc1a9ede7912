//! PostgreSQL over TLS, against a server that takes nothing else.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use super::rig::cluster::{Cluster, launch_on};
use super::rig::postgres::Postgres;

fn authority() -> CertifiedIssuer<'static, KeyPair> {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, "test authority");
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

#[tokio::test]
#[ignore = "starts a PostgreSQL server"]
async fn each_sslmode_demands_what_it_says() {
    let mut postgres = Postgres::new().await;
    let launch = launch_on(postgres.storage().await).await;
    let url = launch.storage.url.clone().unwrap();
    let with = |url: &str, query: &str| launch.clone().env("DOORLATCH_DATABASE_URL", &format!("{url}?{query}"));
    with(&url, "sslmode=require").refuses_to_start("server does not support TLS").await;

    let (ours, key) = (authority(), KeyPair::generate().unwrap());
    let certificate = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().signed_by(&key, &ours).unwrap();
    postgres.write("server.crt", &certificate.pem());
    postgres.write("server.key", &key.serialize_pem());
    postgres.write("postgresql.auto.conf", "ssl = on\n");
    postgres.write("pg_hba.conf", "host postgres all 127.0.0.1/32 trust\nhostssl all all 127.0.0.1/32 trust\n");
    postgres.restart().await;
    launch.write("ours.pem", ours.pem());
    launch.write("other.pem", authority().pem());

    let verified = "sslmode=verify-full&sslrootcert=ours.pem";
    for query in ["sslmode=require", verified] {
        let cluster = Cluster::start(with(&url, query), 1).await;
        cluster.expect_everywhere(&cluster.admin(0), 200).await;
    }
    with(&url, "sslmode=disable").refuses_to_start("no pg_hba.conf entry").await;
    with(&url, "sslmode=verify-full").refuses_to_start("UnknownIssuer").await;
    for mode in ["require", "verify-full"] {
        with(&url, &format!("sslmode={mode}&sslrootcert=other.pem")).refuses_to_start("invalid peer certificate").await;
    }
    with(&url.replace("127.0.0.1", "localhost"), verified).refuses_to_start("not valid for name").await;
}
