//! The manual keeps up with the commands, the settings and the error codes.

use crate::support::*;

/// The subcommands that `--help` lists below `command`.
async fn subcommands(launch: &Launch, command: &[&str]) -> Vec<String> {
    let help = launch.cli(&[command, &["--help"]].concat()).await.ok().stdout;
    let listed =
        help.split_once("Commands:\n").map_or("", |(_, rest)| rest).lines().take_while(|line| !line.is_empty());
    listed.filter_map(|line| line.split_whitespace().next()).filter(|name| *name != "help").map(String::from).collect()
}

#[tokio::test]
async fn the_manual_lists_every_command() {
    let (launch, manual) = (Launch::new().await, include_str!("../../../docs/cli.md"));
    let commands = subcommands(&launch, &[]).await;
    assert!(commands.contains(&"serve".into()));
    for command in commands {
        assert!(manual.contains(&format!("`{command}")), "docs/cli.md lacks {command}");
        for subcommand in subcommands(&launch, &[&command]).await {
            assert!(manual.contains(&format!("`{command} {subcommand}")), "docs/cli.md lacks {command} {subcommand}");
        }
    }
}

/// The first quoted word on each line of a macro's table. The tables are private to the crate, so this reads their source.
fn names_in<'s>(source: &'s str, table: &str) -> Vec<&'s str> {
    let rows = source.split_once(&format!("\n{table}! {{\n")).unwrap().1.split_once("\n}").unwrap().0;
    rows.lines().filter(|row| !row.trim().starts_with("//")).filter_map(|row| row.split('"').nth(1)).collect()
}

#[test]
fn the_manual_lists_every_setting_and_no_other() {
    let mut settings = names_in(include_str!("../../../src/model/settings/keys.rs"), "keys");
    let manual = include_str!("../../../docs/configuration.md");
    let section = manual.split_once("\n## Settings\n").unwrap().1.split_once("\n## ").unwrap().0;
    let mut listed: Vec<&str> = section.lines().filter_map(|row| row.strip_prefix("| `")?.split('`').next()).collect();
    settings.sort_unstable();
    listed.sort_unstable();
    assert!(settings.contains(&"session.ttl"));
    assert_eq!(listed, settings, "docs/configuration.md differs from KEYS");
}

#[test]
fn the_manual_lists_every_error_code() {
    let codes = names_in(include_str!("../../../src/model/error.rs"), "codes");
    assert!(codes.contains(&"no_auth"));
    for code in codes {
        assert!(include_str!("../../../docs/api.md").contains(&format!("`{code}`")), "docs/api.md lacks {code}");
    }
}

#[tokio::test]
async fn the_manuals_example_file_starts_a_server() {
    let blocks = include_str!("../../../docs/configuration.md").split("```toml\n").skip(1);
    let file: String = blocks.map(|block| block.split_once("```").unwrap().0).collect();
    let server = Launch::new().await.config(file).start().await;
    let explained = server.launch.cli(&["explain", "DELETE", "/api/projects/blog/posts/1", "--json"]).await.json();
    assert_eq!(explained["decided_by"][0]["role"], "admin");
}
