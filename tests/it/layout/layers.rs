//! Holds the source to the table of layers in `docs/architecture.md`.

use super::{declared_modules, first_column};
use crate::support::repository::{files_under, root};

#[test]
fn each_layer_uses_only_those_below_it() {
    let (root, layers) = (root(), first_column("Layer"));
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

#[test]
fn the_crate_declares_its_layers_in_the_order_of_the_table() {
    assert_eq!(declared_modules("src/lib.rs"), first_column("Layer"));
}
