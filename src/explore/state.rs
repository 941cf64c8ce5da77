//! Everything that a command can change. A copy is cheap, so `undo` simply keeps the old ones.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use super::forms::{self, Form};
use super::notation::Style;
use super::space::{Shaped, Space};
use crate::analysis::Structure;
use crate::diagnostic::Diagnostic;
use crate::egraph;
use crate::ir::{BlockId, Function, Loc, Module, SymbolId};
use crate::pipeline::{self, Config};
use crate::{trans, x64};

/// A source loop in a function, after inlining. Where no function has a loop, each is a site of depth 0.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Site {
    pub function: SymbolId,
    pub loc: Loc,
    pub depth: u32,
    pub is_innermost: bool,
    /// Its instructions.
    pub size: usize,
    pub last_line: u32,
}

impl Site {
    /// Without a profile, the hottest loop is taken to be the deepest, and then the largest.
    pub fn heat(&self) -> (u32, usize) {
        (self.depth, self.size)
    }
}

/// Something that was done to the graph, and is done again when the graph has to be rebuilt.
#[derive(Clone)]
pub enum Move {
    /// One round of the enabled rules, or of the rule or family with this name.
    Step(Option<String>),
    Saturate,
}

#[derive(Clone)]
pub struct State {
    /// The front end's module, as flow rules have left it.
    pub source: Arc<Module>,
    pub config: Config,
    pub sites: Vec<Site>,
    pub focus: Site,
    pub space: Arc<Space>,
    moves: Vec<Move>,
    plans: Arc<OnceLock<Vec<Arc<Form>>>>,
    /// What `best` last listed.
    pub forms: Vec<Arc<Form>>,
    pub picks: BTreeMap<SymbolId, Arc<Form>>,
    /// The text of the rules that the user typed.
    pub typed_rules: Vec<String>,
    pub flow_rules: Arc<Vec<trans::Rule>>,
    pub style: Style,
    /// The commands that lead here.
    pub script: Vec<String>,
    /// The only function of interest.
    only: Option<String>,
}

impl State {
    /// Starts at the hottest loop.
    pub fn new(source: Arc<Module>, config: Config, only: Option<String>) -> Result<State, Diagnostic> {
        let (module, sites) = survey(&source, &config, only.as_deref());
        let focus = hottest(&sites)?;
        Ok(State {
            space: build(&module, focus, &config),
            source,
            config,
            sites,
            focus,
            moves: Vec::new(),
            plans: Arc::default(),
            forms: Vec::new(),
            picks: BTreeMap::new(),
            typed_rules: Vec::new(),
            flow_rules: Arc::new(trans::Rule::standard()),
            style: Style::default(),
            script: Vec::new(),
            only,
        })
    }

    /// The module after inlining.
    pub fn module(&self) -> &Arc<Module> {
        &self.space.shaped.module
    }

    pub fn name(&self) -> &str {
        &self.source.symbols[self.focus.function].name
    }

    pub fn place(&self, site: Site) -> String {
        let (file, name) = (self.source.files.get(site.loc.file as usize), &self.source.symbols[site.function].name);
        let what = if site.depth == 0 { "function" } else { "loop in" };
        format!("{}:{}: {what} {name}", file.map_or("", String::as_str), site.loc.line)
    }

    pub fn turn_to(&mut self, site: Site) {
        self.forms.clear();
        if std::mem::replace(&mut self.focus, site).function != site.function {
            self.space = build(self.module(), site, &self.config);
            (self.moves, self.plans) = Default::default();
        }
    }

    /// Starts again from the source and the configuration, which have changed, and repeats the moves.
    pub fn rebuild(&mut self) -> Result<(), Diagnostic> {
        let (module, sites) = survey(&self.source, &self.config, self.only.as_deref());
        let same = sites.iter().find(|site| (site.function, site.loc) == (self.focus.function, self.focus.loc));
        self.focus = same.copied().map_or_else(|| hottest(&sites), Ok)?;
        (self.space, self.sites) = (build(&module, self.focus, &self.config), sites);
        (self.plans, self.forms, self.picks) = Default::default();
        std::mem::take(&mut self.moves).into_iter().for_each(|made| _ = self.make(made));
        Ok(())
    }

    /// Takes in rules that were added or turned on, and keeps the graph unless it would have been built otherwise.
    pub fn extend(&mut self) -> Result<(), Diagnostic> {
        let fresh = build(self.module(), self.focus, &self.config);
        let inlines = |space: &Space| space.shaped.settings.allows("inline", "calls");
        let is_same = fresh.shaped.function == self.space.shaped.function && inlines(&fresh) == inlines(&self.space);
        if !is_same || fresh.terms.skeleton.source_size != self.space.terms.skeleton.source_size {
            return self.rebuild();
        }
        Arc::make_mut(&mut self.space).shaped = fresh.shaped.clone();
        self.plans = Arc::default();
        Ok(())
    }

    /// Grows the graph, and says how.
    pub fn make(&mut self, made: Move) -> String {
        let (space, Config { rules, settings }) = (Arc::make_mut(&mut self.space), &self.config);
        let first = space.rounds.len();
        let ending = match &made {
            Move::Saturate => Some(space.saturate(&egraph::enabled(rules, settings))),
            Move::Step(only) => {
                let mut settings = settings.clone();
                settings.disabled.retain(|_| only.is_none());
                let mut chosen = egraph::enabled(rules, &settings);
                chosen.retain(|rule| only.as_ref().is_none_or(|name| [&rule.name, &rule.family].contains(&name)));
                let is_open = !space.terms.is_out_of_budget() && only.is_some();
                (!space.step(&chosen)).then(|| if is_open { "that adds nothing" } else { space.why_still() })
            }
        };
        self.moves.push(made);
        self.forms.clear();
        self.picks.remove(&self.focus.function);
        space.growth(first) + &ending.map(|ending| format!("{ending}\n")).unwrap_or_default()
    }

    pub fn is_untouched(&self) -> bool {
        self.moves.is_empty()
    }

    /// The graph as the user has grown it or, if they have not, as the optimizer would.
    pub fn explored(&self) -> Arc<Space> {
        let mut space = self.space.clone();
        if self.is_untouched() {
            Arc::make_mut(&mut space).saturate(&egraph::enabled(&self.config.rules, &self.config.settings));
        }
        space
    }

    pub fn cheapest(&self) -> Arc<Form> {
        self.forms
            .first()
            .cloned()
            .unwrap_or_else(|| Arc::new(Form::cheapest("the optimizer's choice", &self.explored())))
    }

    /// The form that was picked, or else the cheapest.
    pub fn current(&self) -> Arc<Form> {
        self.picks.get(&self.focus.function).cloned().unwrap_or_else(|| self.cheapest())
    }

    pub fn best(&self, count: usize) -> Vec<Arc<Form>> {
        let function = body(self.module(), self.focus.function);
        let plans = || self.plans.get_or_init(|| forms::other_plans(&self.space.shaped, function, &self.config.rules));
        let (first, plans) = (self.cheapest(), if count > 1 { &plans()[..] } else { &[] });
        forms::best(first, plans, self.focus.loc, count)
    }

    /// The module with `form` in it, and the other functions as they were after inlining.
    pub fn module_with(&self, form: &Form) -> Module {
        let mut module = Module::clone(self.module());
        replace(&mut module, &form.function);
        module
    }

    /// The module with `form` in it, and the other functions as they were picked or else optimized.
    pub fn finished_with(&self, form: &Form) -> Module {
        if self.module().functions.len() == 1 {
            return self.module_with(form);
        }
        let mut module = Module::clone(&self.source);
        pipeline::optimize(&mut module, &self.config);
        self.picks.values().map(|pick| &**pick).chain([form]).for_each(|form| replace(&mut module, &form.function));
        module
    }

    /// The machine code of a form's function.
    pub fn listing(&self, form: &Form) -> Result<x64::Listing, Diagnostic> {
        let mut listing = x64::compile(&self.module_with(form), &x64::Options::default())?.listing();
        listing.lines.retain(|line| line.function == form.function.symbol);
        Ok(listing)
    }

    /// The names and the families of everything that can be turned off.
    pub fn switches(&self) -> BTreeSet<&str> {
        self.config.names().flat_map(|(name, family)| [name, family]).collect()
    }
}

pub fn body(module: &Module, symbol: SymbolId) -> &Function {
    module.functions.iter().find(|function| function.symbol == symbol).expect("a site lies in a function of the module")
}

pub fn replace(module: &mut Module, function: &Function) {
    module.functions.iter_mut().filter(|old| old.symbol == function.symbol).for_each(|old| old.clone_from(function));
}

fn build(module: &Arc<Module>, site: Site, config: &Config) -> Arc<Space> {
    let shaped = Shaped::new(module, body(module, site.function), config.settings.clone());
    Arc::new(Space::new(Arc::new(shaped), &config.rules))
}

fn hottest(sites: &[Site]) -> Result<Site, Diagnostic> {
    let hottest = sites.iter().rev().max_by_key(|site| site.heat());
    hottest.copied().ok_or_else(|| Diagnostic::error("the file defines no function"))
}

/// The module after inlining, and its sites in the order of the source.
fn survey(source: &Module, config: &Config, only: Option<&str>) -> (Arc<Module>, Vec<Site>) {
    let mut module = source.clone();
    pipeline::inline(&mut module, config);
    let is_wanted =
        |function: &&Function| function.loc.line != 0 && only.is_none_or(|name| module.name_of(function) == name);
    let mut sites = Vec::new();
    for function in module.functions.iter().filter(is_wanted) {
        let site = |loc: Loc, depth, is_innermost, blocks: &[BlockId]| {
            let blocks = || blocks.iter().map(|&block| &function.blocks[block]);
            let locs = blocks().flat_map(|block| block.insts.iter().map(|inst| inst.loc).chain([block.terminator.loc]));
            let last_line = locs.filter(|at| at.file == loc.file).fold(loc.line, |last, at| last.max(at.line));
            Site {
                function: function.symbol,
                loc,
                depth,
                is_innermost,
                size: blocks().map(|block| block.insts.len()).sum(),
                last_line,
            }
        };
        let Structure { loops, cfg, .. } = Structure::new(function);
        let each = loops.ids().map(|id| &loops[id]);
        let each = each.map(|it| {
            (it.mark(function).loc, site(it.mark(function).loc, it.depth, it.children.is_empty(), &it.blocks))
        });
        sites.push(site(function.loc, 0, true, cfg.order()));
        sites.extend(each.collect::<BTreeMap<Loc, Site>>().into_values());
    }
    let has_loops = sites.iter().any(|site| site.depth > 0);
    sites.retain(|site| site.depth > 0 || !has_loops);
    (Arc::new(module), sites)
}
