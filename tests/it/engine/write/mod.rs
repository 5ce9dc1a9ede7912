//! What holds for every change: nothing widens, and what is one-time happens once.

mod escalation;
mod exactly_once;
mod inheritance;
