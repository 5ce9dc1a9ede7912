//! Holds the source to the table of layers in `docs/architecture.md`.

use std::path::{Path, PathBuf};

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

#[test]
fn each_layer_uses_only_those_below_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = std::fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let rows =
        page.lines().skip_while(|line| !line.starts_with("| Layer")).skip(2).take_while(|line| line.starts_with('|'));
    let layers: Vec<&str> = rows.flat_map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2)).collect();
    let folders = std::fs::read_dir(root.join("src")).unwrap().filter(|entry| entry.as_ref().unwrap().path().is_dir());
    assert_eq!(layers.len(), folders.count());

    for (depth, layer) in layers.iter().enumerate() {
        let mut banned: Vec<String> = layers[..depth].iter().map(|above| format!("crate::{above}")).collect();
        if ["engine", "store", "model"].contains(layer) {
            banned.extend(["axum::".into(), "hyper::".into()]);
        }
        if *layer != "store" {
            banned.push("sqlx::".into());
        }
        for file in files_under(&root.join("src").join(layer)) {
            let source = std::fs::read_to_string(&file).unwrap();
            let used: Vec<&String> = banned.iter().filter(|name| source.contains(*name)).collect();
            assert!(used.is_empty(), "{} uses {used:?}", file.display());
        }
    }
}
