//! Every page can be found, and every link leads somewhere.

use std::path::{Path, PathBuf};

use crate::support::repository::{files_under, read, root};

const PARTS: [&str; 5] = ["Start", "Guides", "Reference", "Operating", "Development"];

fn pages() -> Vec<PathBuf> {
    let mut pages = files_under(&root().join("docs"));
    pages.retain(|file| file.extension().is_some_and(|extension| extension == "md"));
    pages.extend(["README.md", "CONTRIBUTING.md", "SECURITY.md"].map(|name| root().join(name)));
    pages
}

fn prose(page: &Path) -> String {
    read(page).split("```").step_by(2).collect()
}

/// The file and the anchor of each link in `text` that stays inside the project.
fn links(page: &Path, text: &str) -> Vec<(PathBuf, String)> {
    let targets = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
    let follow = |target: &str| {
        let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
        let file = if file.is_empty() { page.to_owned() } else { page.with_file_name(file) };
        (file.canonicalize().unwrap_or_else(|_| panic!("{} links to {target}", page.display())), anchor.to_owned())
    };
    targets.filter(|target| !target.contains("://")).map(follow).collect()
}

fn anchors(page: &Path) -> Vec<String> {
    let kept = |c: &char| c.is_alphanumeric() || " -_".contains(*c);
    let anchor = |line: &str| line.chars().filter(kept).collect::<String>().trim().replace(' ', "-").to_lowercase();
    prose(page).lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    for page in pages() {
        for (file, anchor) in links(&page, &prose(&page)) {
            assert!(anchor.is_empty() || anchors(&file).contains(&anchor), "{} links to #{anchor}", page.display());
        }
    }
}

#[test]
fn the_contents_have_every_page_and_the_readme_lists_them_in_the_same_order() {
    let [contents, readme] = ["docs/README.md", "README.md"].map(|name| root().join(name));
    let (contents_text, readme_text) = (prose(&contents), prose(&readme));
    let sections: Vec<&str> = contents_text.split("\n## ").skip(1).collect();
    let rows: Vec<&str> = readme_text.split("| Part |").nth(1).unwrap().lines().skip(2).take(PARTS.len()).collect();
    assert_eq!(sections.len(), PARTS.len());
    for ((part, section), row) in PARTS.iter().zip(sections).zip(rows) {
        assert!(section.starts_with(part) && row.starts_with(&format!("| {part} |")), "{part}");
        assert_eq!(links(&contents, section), links(&readme, row), "{part}");
    }
    let listed = links(&contents, &contents_text);
    for page in pages().into_iter().filter(|page| ![&contents, &readme].contains(&page)) {
        assert!(listed.contains(&(page.canonicalize().unwrap(), String::new())), "{} is not listed", page.display());
    }
}
