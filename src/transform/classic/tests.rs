//! Runs the classic stages on random control-flow graphs, which structured programs never produce.

use proptest::prelude::*;

use super::{TECHNIQUES, run_alone};
use crate::analysis::flow::sample;
use crate::context::{Context, Log, Settings};
use crate::ir::verify;

proptest! {
    #![proptest_config(sample::config(48))]

    /// Some techniques are turned off, or the first ones would leave nothing for the others.
    #[test]
    fn the_stages_keep_the_meaning(source in sample::source(), off in proptest::sample::subsequence(TECHNIQUES, 0..12)) {
        let original = sample::parse(&source);
        let mut module = original.clone();
        let settings = Settings { disabled: off.iter().map(|it| it.name.to_owned()).collect(), ..Settings::default() };
        let mut context = Context { settings: &settings, symbols: &original.symbols, log: Log::default() };
        run_alone(&mut module.functions[0], &mut context);
        prop_assert_eq!(verify::module(&module), Ok(()));
        sample::assert_same_behaviour(&original, &module);
    }
}
