use super::products::{OLD_ADMIN_KEY, product_database};
use super::{import, sample};
use crate::support::{Launch, json};

#[tokio::test]
async fn the_printed_options_get_past_every_name_and_the_passwords_still_work() {
    let launch = Launch::new().await.env("DOORLATCH_DIALECT", "snippbot");
    let _product =
        product_database(&launch, &sample("snippbot.sql").replace("'Sam'", "'bob#1'").replace("'kim'", "'-k=m'")).await;
    let refusal = launch.cli(&["import", "snippbot", "old.db"]).await;
    refusal.fails_with("row 1 of users: A username has letters or digits");
    assert_eq!(refusal.stderr.lines().last().unwrap(), "  --rename 'bob#1=bob-1' --rename=-k=m=k-m");

    let again = ["import", "snippbot", "old.db", "--rename", "bob#1=bob-1", "--rename=-k=m=k-m"];
    assert!(launch.cli(&again).await.ok().stdout.contains("bob#1 signs in as bob-1."));
    assert!(launch.cli(&again).await.ok().stdout.starts_with("Imported 0 users and 0 keys."));
    let login = json!({ "username": "bob-1", "password": "sam password" });
    launch.start().await.client().post("/api/auth/login", login).await.is(200);
}

#[tokio::test]
async fn a_name_is_not_offered_or_taken_if_it_is_someone_elses() {
    let launch = Launch::new().await.env("ADMIN_KEY", OLD_ADMIN_KEY);
    let _product =
        product_database(&launch, &sample("docsfy.sql").replace("'uma'", "'Vera'").replace("'ada'", "'vera-2'")).await;
    let with = async |options: &[&str]| launch.cli(&[&["import", "docsfy", "old.db"], options].concat()).await;
    with(&[]).await.fails_with("--rename Vera=Vera-3");
    with(&["--rename", "Vera=VERA-2"]).await.fails_with("has the same username");
    with(&["--rename", "Vera=Admin"]).await.fails_with("docsfy's built-in account");
    launch.add_user("taken", "viewer").await;
    with(&["--rename", "Vera=taken"]).await.fails_with("taken is here already");
    assert_eq!(launch.storage.count("users").await, 1);

    launch.add_user("vera", "viewer").await;
    let done = with(&["--rename", "Vera=uma"]).await.ok();
    assert!(done.stderr.contains("If this is someone else, import again with --rename vera=vera-3"), "{}", done.stderr);
    assert!(
        with(&["--rename", "Vera=uma", "--rename", "vera=vera-3"]).await.ok().stdout.starts_with("Imported 1 user ")
    );
}

#[tokio::test]
async fn a_rename_that_cannot_be_meant_is_refused() {
    let launch = Launch::new().await;
    let users = "joe:{SHA}AAAAAAAAAAAAAAAAAAAAAAAAAAA=\nJoe:{SHA}BBAAAAAAAAAAAAAAAAAAAAAAAAA=\n";
    for (options, cause) in [
        (&["--rename", "JOE=j"][..], "The source has no user JOE"),
        (&["--rename", "Joe=a", "--rename", "Joe=b"], "Joe is renamed twice"),
        (&["--rename", "Joe=a/b"], "A username has letters or digits"),
        (&["--rename", "Joe"], "write it as OLD=NEW"),
    ] {
        import(&launch, "htpasswd", users, options).await.fails_with(cause);
    }
    import(&launch, "keys", "", &["--rename", "a=b"]).await.fails_with("this format holds only keys");
    let done = import(&launch, "htpasswd", users, &["--rename", "Joe=Joseph", "--json"]).await.json();
    assert_eq!((&done["users_added"], &done["users_renamed"]), (&json!(2), &json!({ "Joe": "Joseph" })));
}

#[tokio::test]
async fn a_renamed_user_is_not_skipped_in_silence() {
    let launch = Launch::new().await;
    launch.add_user("a-b", "viewer").await;
    let done =
        import(&launch, "htpasswd", "a!b:{SHA}AAAAAAAAAAAAAAAAAAAAAAAAAAA=", &["--rename", "a!b=a-b"]).await.ok();
    assert!(done.stderr.contains("If this is someone else, import again with --rename 'a!b=a-b-2'"), "{}", done.stderr);
}
