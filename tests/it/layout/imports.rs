//! Which of the engine's files use which others, read from their text.

use std::collections::{BTreeMap, BTreeSet};

use crate::support::repository::{files_under, read, root};

/// A module's path below `engine`, such as `["keys", "pairing"]`. The engine's own is empty.
pub type Module = Vec<String>;

/// Each module's code, without comments and tests.
pub fn engine_sources() -> BTreeMap<Module, String> {
    let engine = root().join("src/engine");
    let files =
        files_under(&engine).into_iter().filter(|file| !file.ends_with("fixture.rs") && !file.ends_with("tests.rs"));
    let source = |file: std::path::PathBuf| {
        let name = file.strip_prefix(&engine).unwrap().with_extension("");
        let module = name.iter().map(|part| part.to_str().unwrap().to_owned()).filter(|part| part != "mod").collect();
        let text = read(file);
        let lines = text.lines().take_while(|line| *line != "mod tests {");
        (module, lines.filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n"))
    };
    files.map(source).collect()
}

/// Every path with `::` in it, with each member of a `{…}` group spelled out.
fn paths_in(code: &str) -> Vec<String> {
    assert!(!code.contains("::*"), "name what is imported, so that it can be followed");
    // A visibility names a module without using it.
    let code = &code.replace("pub(in crate::", "pub(in ");
    let is_in_path = |c: char| c.is_alphanumeric() || "_:".contains(c);
    let mut paths: Vec<String> =
        code.split(|c| !is_in_path(c)).filter(|word| word.contains("::")).map(String::from).collect();
    for (at, _) in code.match_indices("::{") {
        let start = code[..at].rsplit(|c| !is_in_path(c)).next().unwrap();
        let members = code[at + 3..].split('}').next().unwrap();
        assert!(!members.contains('{'), "write each `use {start}…` with one pair of braces");
        paths.extend(members.split(',').map(|member| format!("{start}::{}", member.trim())));
    }
    paths.into_iter().filter(|path| !path.ends_with("::")).collect()
}

/// The modules that `module` names. An item that a `mod.rs` hands on counts as that module's.
pub fn used_by(module: &Module, sources: &BTreeMap<Module, String>) -> BTreeSet<Module> {
    let resolve = |path: String| {
        let (mut at, mut rest) = match path.strip_prefix("crate::engine::") {
            Some(rest) => (Module::new(), rest),
            None => (module.clone(), path.as_str()),
        };
        while let Some(below) = rest.strip_prefix("super::") {
            at.pop();
            rest = below;
        }
        let deeper = (0..=rest.split("::").count()).rev();
        let extended = |depth| at.iter().cloned().chain(rest.split("::").take(depth).map(String::from)).collect();
        deeper.map(extended).find(|found| sources.contains_key(found)).unwrap()
    };
    paths_in(&sources[module]).into_iter().map(resolve).filter(|used| used != module).collect()
}

/// What is left after taking away, again and again, every module that uses none of the rest.
pub fn caught_in_circles(sources: &BTreeMap<Module, String>) -> Vec<Module> {
    let mut left: BTreeMap<_, _> = sources.keys().map(|module| (module.clone(), used_by(module, sources))).collect();
    while let Some((free, _)) = left.iter().find(|(_, used)| used.iter().all(|other| !left.contains_key(other))) {
        left.remove(&free.clone());
    }
    left.into_keys().collect()
}

#[test]
fn a_circle_is_found_however_its_imports_are_written() {
    let circle = |back: &str| {
        let files = [("", ""), ("a", "pub use x::X;"), ("a/x", "use crate::engine::b::B;"), ("b", back)];
        let module = |name: &str| name.split('/').filter(|part| !part.is_empty()).map(String::from).collect();
        caught_in_circles(&files.map(|(name, code)| (module(name), code.to_owned())).into()).len()
    };
    assert_eq!(circle("use crate::model::a::X;"), 0);
    for back in ["use super::a::X;", "use super::{b, a::X};", "fn f() { crate::engine::a::X::new() }"] {
        assert_eq!(circle(back), 3, "{back}");
    }
}
