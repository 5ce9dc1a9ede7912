//! Random operations, applied to the product and to the reference model. Both must allow the same ones, and after
//! each, every credential ever issued must get the same verdict and the same identity from both.

mod ceremonies;
mod choice;
mod choice_of_ways_in;
mod coverage;
mod findings;
mod lineage;
mod novelty;
mod oauth_clients;
mod openings;
mod probing;
mod product;
mod requests;
mod roster;
mod run;
mod situations;
mod theme;

use futures_util::{StreamExt, stream};

use super::reference_model::{Dialect, Settings};
use super::rig::{Dice, sized};
use findings::Findings;
use run::Run;
use theme::Theme;

/// Several, since each revocation waits out the lease. Few, since PostgreSQL takes only so many connections.
const RUNS_AT_ONCE: usize = 6;
const MOST_ROUNDS: usize = 8;

const PLAIN: Settings = Settings {
    dialect: None,
    admins_need_totp: false,
    has_providers: false,
    passwords_are_off: false,
    has_oauth_clients: false,
};
const WITH_TOTP: Settings = Settings { admins_need_totp: true, ..PLAIN };
const WITH_PROVIDERS: Settings = Settings { has_providers: true, ..PLAIN };
const WITH_CLIENTS: Settings = Settings { has_oauth_clients: true, ..PLAIN };

const fn speaking(dialect: Dialect) -> Settings {
    Settings { dialect: Some(dialect), ..PLAIN }
}

/// Each run's settings and theme, and its steps in the short form.
const RUNS: [(Settings, Theme, usize); 24] = [
    (PLAIN, Theme::Roles, 100),
    (PLAIN, Theme::Keys, 110),
    (PLAIN, Theme::Chains, 130),
    (PLAIN, Theme::Chains, 130),
    (PLAIN, Theme::LinksAndCodes, 130),
    (PLAIN, Theme::Totp, 130),
    (WITH_TOTP, Theme::Totp, 110),
    (PLAIN, Theme::Lockouts, 60),
    (speaking(Dialect::Docsfy), Theme::Chains, 130),
    (speaking(Dialect::Mallard), Theme::Sessions, 40),
    (speaking(Dialect::Snippbot), Theme::Sessions, 30),
    (speaking(Dialect::CertAutoPilot), Theme::Sessions, 60),
    (PLAIN, Theme::Roles, 100),
    (PLAIN, Theme::Lockouts, 40),
    (speaking(Dialect::Docsfy), Theme::Sessions, 30),
    (PLAIN, Theme::Passkeys, 130),
    (WITH_TOTP, Theme::Passkeys, 100),
    (WITH_PROVIDERS, Theme::Providers, 130),
    (WITH_PROVIDERS, Theme::LongWaits, 100),
    (Settings { passwords_are_off: true, ..WITH_PROVIDERS }, Theme::Providers, 60),
    (speaking(Dialect::Docsfy), Theme::Passkeys, 50),
    (Settings { admins_need_totp: true, ..WITH_PROVIDERS }, Theme::Providers, 50),
    (WITH_CLIENTS, Theme::Grants, 150),
    (Settings { admins_need_totp: true, ..WITH_CLIENTS }, Theme::Grants, 80),
];

#[tokio::test]
async fn every_credential_gets_the_models_verdict_after_every_step() {
    let (mut dice, mut findings) = (Dice::new(), Findings::default());
    // The default seed needs one round. Another may need more to come to every rare situation.
    for round in 0..MOST_ROUNDS {
        let runs = RUNS.into_iter().zip(round * RUNS.len()..).map(|((settings, theme, steps), number)| {
            let dice = dice.split();
            // A runtime of its own ends with the run, and closes the product's connections to the database.
            tokio::task::spawn_blocking(move || {
                let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
                runtime.block_on(async { Run::start(number, settings).await.go(dice, theme, sized(steps, 200)).await })
            })
        });
        let finished: Vec<_> = stream::iter(runs).buffered(RUNS_AT_ONCE).collect().await;
        finished.into_iter().for_each(|found| findings.merge(found.unwrap()));
        findings.assert_none();
        if coverage::missing(&findings).is_empty() {
            return findings.print_counts();
        }
        println!("round {round} never came to {:#?}", coverage::missing(&findings));
    }
    panic!("the runs never came to {:#?}", coverage::missing(&findings));
}
