//! A file in any encoding, given to every importer. For those that read a database, each line is a row of cells
//! with `|` between them.

#![no_main]

use std::collections::HashSet;

use doorlatch_fuzz::model::import::{self, Batch, Place, Rows, password_hash};
use doorlatch_fuzz::model::role::Role;
use doorlatch_fuzz::model::secret::Secret;
use doorlatch_fuzz::model::{name, text};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = text::decode(bytes) else { return };
    assert!(!text.contains(['\r', '\0']));
    let keys = import::keys::parse(&text, None);
    if let Ok(batch) = &keys {
        let saved_again = import::keys::parse(&format!("# A comment\n\n{text}"), None).unwrap();
        let digests = |batch: &Batch| batch.keys.iter().map(|key| key.material.digest()).collect::<Vec<_>>();
        assert_eq!(digests(&saved_again), digests(batch));
    }
    for outcome in [
        keys,
        import::htpasswd::parse(&text, Role::Viewer, &[]),
        import::mallard::parse(&text),
        import::snippbot::parse(rows(&text), Vec::new(), &[]),
        import::snippbot::parse(Vec::new(), rows(&text), &[]),
        import::docsfy::parse(rows(&text), Secret::default(), &[]),
    ] {
        match outcome {
            Ok(batch) => is_fit_to_store(&batch, &text),
            Err(message) => assert!(!message.is_empty() && message.chars().all(|c| c == '\n' || !c.is_control())),
        }
    }
});

fn rows<const N: usize>(text: &str) -> Rows<N> {
    let row = |(line, number): (&str, usize)| {
        let mut cells = line.split('|');
        (Place::Line(number), std::array::from_fn(|_| cells.next().unwrap_or_default().to_owned()))
    };
    text.lines().zip(1..).map(row).collect()
}

fn is_fit_to_store(batch: &Batch, text: &str) {
    let (mut names, mut digests) = (HashSet::new(), HashSet::new());
    for user in &batch.users {
        assert!(names.insert(name::canonical(&user.username)));
        assert!(user.role < Role::Owner && user.password_hash.is_some() != user.login_key.is_some());
        assert!(user.password_hash.iter().all(|hash| password_hash::check(hash).is_ok()));
    }
    for key in batch.keys.iter().chain(batch.users.iter().filter_map(|user| user.login_key.as_ref())) {
        assert!(digests.insert(key.material.digest()));
        assert!((Role::Viewer..=Role::Admin).contains(&key.role));
        assert_eq!(name::label("name", &key.name).unwrap(), key.name);
        let Place::Line(number) = key.place else { unreachable!() };
        assert!(!text.lines().nth(number - 1).unwrap().is_empty(), "the line number is wrong");
    }
}
