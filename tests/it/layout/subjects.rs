//! Holds the engine to the table of subjects in `docs/architecture.md`.

use super::imports::{Module, caught_in_circles, engine_sources, used_by};
use super::{declared_modules, first_column};

#[test]
fn each_subject_uses_only_those_below_it() {
    let (subjects, sources) = (first_column("Subject"), engine_sources());
    let declared: Vec<_> = declared_modules("src/engine/mod.rs").into_iter().filter(|name| name != "fixture").collect();
    assert_eq!(declared, subjects);
    let depth = |module: &Module| module.first().map(|name| subjects.iter().position(|known| known == name).unwrap());
    for module in sources.keys() {
        for used in used_by(module, &sources) {
            assert!(depth(&used) >= depth(module), "{module:?} uses {used:?}");
        }
    }
}

#[test]
fn no_files_of_the_engine_import_each_other_in_a_circle() {
    assert_eq!(caught_in_circles(&engine_sources()), Vec::<Module>::new());
}

/// A method is called without an import, so one that is added from another subject would hide a dependency.
#[test]
fn no_subject_adds_methods_to_the_engine_or_to_a_write() {
    for (module, code) in engine_sources() {
        let extends = |name: &str| code.lines().any(|line| line.starts_with("impl") && line.contains(name));
        assert!(module.is_empty() || !extends("Engine"), "{module:?}");
        assert!(module.first().is_some_and(|name| name == "write") || !extends("Write<"), "{module:?}");
    }
}

#[test]
fn the_verifying_path_has_nothing_that_writes() {
    let sources = engine_sources();
    let mut path: Vec<Module> = vec![vec!["verify".into()]];
    let mut done = 0;
    while let Some(module) = path.get(done).cloned() {
        let mut words = sources[&module].split(|c: char| !c.is_alphanumeric() && c != '_');
        assert_eq!(words.find(|word| ["Store", "Tx", "Database"].contains(word)), None, "in {module:?}");
        path.extend(used_by(&module, &sources).into_iter().filter(|used| !path.contains(used)).collect::<Vec<_>>());
        done += 1;
    }
    assert!(path.contains(&vec!["limits".into(), "token_lockout".into()]), "the imports were not followed");
}
