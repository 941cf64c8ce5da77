//! Runs the classic stages on random control-flow graphs, which structured programs never produce.

use proptest::prelude::*;

use super::tidy::settle;
use super::{EARLY_STAGES, FINAL_STAGES, LATE_STAGES, TECHNIQUES};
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
        let function = &mut module.functions[0];
        settle(function, &mut context);
        for stage in [EARLY_STAGES, LATE_STAGES, FINAL_STAGES].concat() {
            if (stage.run)(function, &mut context) {
                settle(function, &mut context);
                prop_assert_eq!(verify::function(function, &original.symbols), Ok(()), "after {}", stage.name);
            }
        }
        sample::assert_same_behaviour(&original, &module);
    }
}
