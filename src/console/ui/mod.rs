//! What pages are made of. Nothing here knows any one page.

pub mod assets;
pub mod chart;
pub mod failure;
pub mod field;
pub mod form;
pub mod listing;
pub mod page;
pub mod qr;
pub mod shell;
pub mod site;
pub mod wording;
