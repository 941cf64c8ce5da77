//! What else the optimizer considered, for a person: the commands of `explore` and the account of `explain`.
//!
//! A `Space` is one function's e-graph, a `Form` is one program out of it, and a `View` puts a form's loop into words.
//! A `Session` holds these for the loop in focus, and `commands` act on it.

mod account;
mod commands;
mod export;
mod forms;
mod notation;
mod page;
mod price;
mod read;
mod session;
mod space;
mod state;
mod trial;
mod view;
mod why;

pub use account::Account;
pub use commands::{Reply, completions, run};
pub use page::render as html;
pub use session::Session;
pub use view::print_terms;
