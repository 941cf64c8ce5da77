//! One exploration: the present state, the earlier ones, and what stays the same throughout.

use std::path::Path;
use std::sync::Arc;

use super::state::State;
use super::trial::Trials;
use crate::diagnostic::Diagnostic;
use crate::front::Source;
use crate::ir::Module;
use crate::pipeline::Config;

pub struct Session {
    pub(super) state: State,
    pub(super) history: Vec<State>,
    pub(super) trials: Trials,
    source: Source,
}

impl Session {
    /// Explores `module`, the translation of `source`, or `only` its function of that name.
    pub fn new(source: Source, module: Module, config: Config, only: Option<String>) -> Result<Session, Diagnostic> {
        let trials = Trials::new(module.clone(), config.settings.fast_math);
        Ok(Session { state: State::new(Arc::new(module), config, only)?, history: Vec::new(), trials, source })
    }

    /// Where the focus is.
    pub fn place(&self) -> String {
        self.state.place(self.state.focus)
    }

    /// Goes back to before the last change, and gives the command that made it.
    pub(super) fn undo(&mut self) -> Result<String, Diagnostic> {
        let before = self.history.pop().ok_or_else(|| Diagnostic::error("there is nothing to undo"))?;
        Ok(std::mem::replace(&mut self.state, before).script.swap_remove(self.state.script.len()))
    }

    /// The text of one of the module's files, if it can still be read.
    pub(super) fn text_of(&self, file: u32) -> Option<String> {
        match self.state.source.files.get(file as usize)? {
            name if *name == self.source.name => Some(self.source.text()),
            name => Path::new(name).is_file().then(|| Source::read(Path::new(name)).ok()).flatten().map(|it| it.text()),
        }
    }
}
