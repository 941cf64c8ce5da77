//! The front half on its own, for `benches/front_half.rs`.

use crate::analysis::flow::{Aliases, Available, Effects, Liveness, Reaching, Solution};
use crate::analysis::{Evolution, Structure};
use crate::context::{Context, Log, Settings};
use crate::ir::Module;
use crate::transform::{canonicalize, classic};

pub struct FrontHalf(Module);

impl FrontHalf {
    /// Reads a program in `.tac`.
    pub fn parse(source: &str) -> Result<FrontHalf, String> {
        crate::tac::parse("benchmark.tac", source).map(FrontHalf).map_err(|error| error.to_string())
    }

    /// Runs every analysis that `loopsat analyze` shows, and says how many trip counts it found.
    pub fn analyze(&self) -> usize {
        let symbols = &self.0.symbols;
        let mut counts = 0;
        for mut function in self.0.functions.iter().cloned() {
            let structure = Structure::new(&function);
            let aliases = Aliases::new(&function, &structure.cfg, symbols);
            let effects = Effects::new(&function, &structure, &aliases, symbols);
            Solution::new(&function, &structure, Reaching::new(&function, &effects));
            Solution::new(&function, &structure, Liveness::new(&function, &effects));
            Solution::new(&function, &structure, Available::new(&function, &aliases, |_| true));
            canonicalize(&mut function);
            let structure = Structure::new(&function);
            let evolution = Evolution::new(&function, &structure);
            counts += structure.loops.ids().map(|id| evolution.trips(&function, id).len()).sum::<usize>();
        }
        counts
    }

    /// Runs the classic stages, and says how many statements they leave.
    pub fn optimize(&self) -> usize {
        let mut context = Context { settings: &Settings::default(), symbols: &self.0.symbols, log: Log::default() };
        let optimize = |mut function| {
            classic::run_alone(&mut function, &mut context);
            function.size()
        };
        self.0.functions.iter().cloned().map(optimize).sum()
    }
}
