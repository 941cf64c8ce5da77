//! The `-W` flags. A warning ends with its gcc name, as in `[-Wimplicit-int]`, and they go by that.

use std::collections::BTreeMap;

use crate::diagnostic::{Diagnostic, Severity};

#[derive(Default)]
pub struct Warnings {
    silent: bool,
    all_fatal: bool,
    enabled: BTreeMap<String, bool>,
    fatal: BTreeMap<String, bool>,
}

impl Warnings {
    pub fn flag(&mut self, flag: &str) {
        let Some(name) = flag.strip_prefix("-W") else {
            self.silent = true;
            return;
        };
        let (name, on) = name.strip_prefix("no-").map_or((name, true), |name| (name, false));
        match name.strip_prefix("error") {
            Some("") => self.all_fatal = on,
            Some(name) => self.fatal.extend([(name.trim_start_matches(['=', '-']).to_owned(), on)]),
            None => self.enabled.extend([(name.to_owned(), on)]),
        }
    }

    /// The warning as it should be shown, if at all.
    pub fn judge(&self, warning: Diagnostic) -> Option<Diagnostic> {
        let name = warning.message.strip_suffix(']').and_then(|text| text.rsplit_once("[-W")).map_or("", |it| it.1);
        let enabled = self.enabled.get(name).copied();
        // gcc does not give this one by default, so `-Werror` alone should not stop a build over it.
        let usual = self.all_fatal && (name != "old-style-definition" || enabled == Some(true));
        let severity = if self.fatal.get(name).copied().unwrap_or(usual) { Severity::Error } else { Severity::Warning };
        (!self.silent && enabled != Some(false)).then_some(Diagnostic { severity, ..warning })
    }
}
