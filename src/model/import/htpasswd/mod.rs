//! Users from a password file of Apache or nginx, or from the settings of Tinyauth, Traefik or Caddy.

mod entry;
mod layout;

use super::rename::Rename;
use super::{Batch, Faults, Place, note_lines};
use crate::model::role::Role;
use layout::Line;

pub fn parse(text: &str, role: Role, renames: &[Rename]) -> Result<Batch, String> {
    let (mut batch, mut faults) = (Batch::default(), Faults::default());
    let (mut other_settings, mut other_fields, mut words) = (Vec::new(), Vec::new(), Vec::new());
    for (number, line) in layout::lines(text) {
        let place = Place::Line(number);
        match line {
            Line::Other => other_settings.push(number),
            Line::StrayHash => faults.add(
                place,
                "It holds a password hash, but not in a list of users. Write it as name:hash, or remove the line.",
            ),
            Line::Users(list) => {
                for entry in entry::split(list) {
                    let Some(entry) = faults.keep(place, entry::read(place, entry, role)) else { continue };
                    other_fields.extend(entry.has_more.then_some(number));
                    words.extend(entry.seed_is_a_word.then_some(number));
                    batch.users.push(entry.user);
                }
            }
        }
    }
    batch.notes.extend(note_lines(other_fields, "A field after the hash is not a TOTP seed, and is not imported."));
    batch.notes.extend(note_lines(
        words,
        "The word after the hash is taken for a TOTP seed. If it is a comment, put # before it.",
    ));
    batch.notes.extend(note_lines(other_settings, "Settings that list no users are not imported."));
    batch.checked(renames, faults)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    const HASH: &str = "{SHA}AAAAAAAAAAAAAAAAAAAAAAAAAAA=";

    #[test]
    fn every_bad_line_is_named_and_no_password_is_quoted() {
        let other = HASH.replacen("AA", "BB", 1);
        let text = format!("joe:{HASH}\n\nann:hunter2\nhunter2\na/b:{HASH}\nJoe:{other}\n");
        let message = parse(&text, Role::Viewer, &[]).unwrap_err();
        let places: Vec<&str> = message.lines().map(|line| &line[..6]).collect();
        assert_eq!(places, ["line 3", "line 4", "line 5", "line 6", "To imp", "  --re"]);
        assert!(!message.contains("hunter2"), "{message}");
    }

    /// The bytes of `12345678901234567890`.
    const SEED: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";

    fn bcrypt() -> String {
        format!("$2y$05${}", "a./9".repeat(13) + "u")
    }

    /// `@` stands for a hash as it is, `%` for one with doubled dollars, and `~` for a seed.
    fn read(text: &str) -> Result<Batch, String> {
        let filled = text.replace('@', &bcrypt()).replace('%', &bcrypt().replace('$', "$$")).replace('~', SEED);
        parse(&filled, Role::Viewer, &[])
    }

    #[test]
    fn users_are_found_as_other_tools_write_them() {
        let base64 = data_encoding::BASE64.encode(bcrypt().as_bytes());
        let escaped = bcrypt().replace('$', "\\$");
        for text in [
            "ann:%\nbob:@",
            "\"ann:@\"\n'bob:@'",
            "ann:\"@\"\n\"bob\": '@',",
            "- ann:@\n  - \"bob:%\" # the second",
            "ann:%, bob:%,",
            "USERS=ann:%,bob:%",
            "export TINYAUTH_USERS='ann:@,bob:@'",
            "TINYAUTH_AUTH_USERS=\"ann:@\"\nbob:@",
            "Environment=\"USERS=ann:%,bob:%\"",
            "DASHBOARD_LOGIN=ann:%,bob:%",
            "  USERS: \"ann:%,bob:%\"",
            "  USERS: >-\n    ann:%,\n    bob:%",
            "- \"traefik.http.middlewares.a.basicauth.users=ann:%,bob:%\"",
            "\"traefik.http.middlewares.a.basicAuth.users\": \"ann:@,bob:@\",",
            "- traefik.frontend.auth.basic=ann:%,bob:%",
            "users:\n- ann:@\n- 'bob:@'",
            "users: ['ann:@', 'bob:@']",
            "users = [\n  \"ann:@\",\n  \"bob:@\",\n]",
            &format!("  -e USERS=ann:{escaped},bob:{escaped} \\"),
            &format!("ann @\nbob\t{base64}"),
            &format!("basic_auth /secret/* {{\n\tann @\n\tbob {base64}\n}}"),
        ] {
            let batch = read(text).unwrap_or_else(|why| panic!("{text}: {why}"));
            let users: Vec<_> = batch.users.iter().map(|user| (&*user.username, user.password_hash.clone())).collect();
            assert_eq!(users, [("ann", Some(bcrypt())), ("bob", Some(bcrypt()))], "{text}");
            assert!(batch.notes.is_empty(), "{text}: {:?}", batch.notes);
        }
    }

    #[test]
    fn what_only_resembles_a_setting_or_an_escape_is_kept_as_it_is() {
        let argon2 = format!("$argon2id$v=19$m=64,t=1,p=2${}${}", "A".repeat(22), "A".repeat(43));
        let unsalted = format!("$apr1$${}", "a".repeat(22));
        let batch = read(&format!("users:@\nmy_auth_users: @\njames':{argon2},o'brien:{unsalted}")).unwrap();
        let users: Vec<_> = batch.users.into_iter().map(|user| (user.username, user.password_hash.unwrap())).collect();
        let expected = [("users", bcrypt()), ("my_auth_users", bcrypt()), ("james'", argon2), ("o'brien", unsalted)];
        assert_eq!(users, expected.map(|(name, hash)| (name.to_owned(), hash)));
    }

    #[test]
    fn the_rest_of_a_config_file_is_noted_unless_it_could_be_a_user() {
        let compose = "services:\n  auth:\n    ports:\n      - 80:80\n    environment:\n      - USERS=ann:%:~\n      \
                       - APP_URL=https://auth.example.com\n";
        let batch = read(compose).unwrap();
        assert!(batch.users.len() == 1 && batch.users[0].totp_seed.is_some());
        assert_eq!(batch.notes, ["lines 1-5, 7: Settings that list no users are not imported."]);
        for (more, cause) in [
            ("ADMIN_TOKEN: %", "not in a list of users"),
            ("bob:hunter2", "Plain text"),
            ("USERS=bob:%,joe:hunter2", "Plain text"),
            ("USERS=${USERS}", "not of the form"),
            ("users: [bob:hunter2]", "Plain text"),
        ] {
            let message = read(&format!("{compose}{more}")).unwrap_err();
            assert!(message.starts_with("line 8: ") && message.contains(cause), "{more}: {message}");
        }
        for list in ["users:\n  - bob:hunter2", "basicauth {\n  bob hunter2\n}", "users = [\n\"bob:hunter2\"]"] {
            assert!(read(list).unwrap_err().starts_with("line 2: "), "{list}");
        }
    }

    #[test]
    fn a_third_field_is_a_seed_a_note_or_a_fault() {
        for comment in ["Ann", "Lee, Ann", "AlexanderHamilto", "systemadministrator", "19000:0:99999"] {
            let batch = read(&format!("ann:@:{comment},bob:@")).unwrap();
            assert!(batch.users.len() == 2 && batch.users[0].totp_seed.is_none(), "{comment}");
            assert!(batch.notes[0].starts_with("line 1: A field after the hash"), "{comment}");
        }
        for (text, cause) in [
            ("ann:@:Ann:~", "where it cannot be read"),
            ("ann:@:~ (phone)", "where it cannot be read"),
            ("ann:@:Ann;bob:@", "where it cannot be read"),
            ("ann:@:~A", "cut short"),
            ("ann:@:~01890189", "not base32"),
            ("ann:@:otpauth://totp/x?secret=~", "otpauth"),
            ("ann:@:~\nann:@", "another TOTP seed"),
            ("ann:@:~\nann:@:~AA", "another TOTP seed"),
        ] {
            let message = read(text).unwrap_err();
            assert!(message.contains(cause) && !message.contains(SEED), "{text}: {message}");
        }
        assert_eq!(read("ann:@:~\nann:%:~").unwrap().users.len(), 1);
    }

    #[test]
    fn a_doubtful_third_field_is_named_and_a_sites_address_is_no_user() {
        let with = |third: &str| parse(&format!("ann:{HASH}:{third}"), Role::Viewer, &[]);
        assert!(with("christopherjones").unwrap().notes[0].contains("If it is a comment"));
        assert!(with("${ANN_TOTP}").unwrap_err().contains("a variable"));
        let caddyfile = format!("localhost:8080\nbasic_auth {{\n ann {HASH}\n}}\n");
        assert_eq!(parse(&caddyfile, Role::Viewer, &[]).unwrap().users.len(), 1);
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn a_seed_survives_any_spelling(
            bytes in prop::collection::vec(any::<u8>(), 10..64), padded: bool, lower: bool, quote in "[\"']?",
        ) {
            let text = if padded { data_encoding::BASE32 } else { data_encoding::BASE32_NOPAD }.encode(&bytes);
            let text = if lower { text.to_lowercase() } else { text };
            let batch = read(&format!("USERS={quote}ann:%:{text},bob:%:{text}{quote}")).unwrap();
            let seeds: Vec<_> = batch.users.iter().map(|user| user.totp_seed.as_ref().map(|seed| &*seed.0)).collect();
            prop_assert_eq!(seeds, [Some(&bytes), Some(&bytes)]);
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]
        #[test]
        fn spaces_and_comments_change_nothing(name in "[a-zé]{1,9}", pad in "[ \t]{0,2}", tail in "(:Ann| # old)?") {
            let batch = parse(&format!("{pad}# users\n\n{pad}{name}{pad}:{pad}{HASH}{tail}{pad}"), Role::Viewer, &[]).unwrap();
            let users: Vec<_> = batch.users.iter().map(|user| (&user.username, user.password_hash.as_deref())).collect();
            prop_assert_eq!(users, [(&name, Some(HASH))]);
        }
    }
}
