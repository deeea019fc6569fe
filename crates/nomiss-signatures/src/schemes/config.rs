//! A signature together with its options: checks that they agree, and trains or loads a scheme.

use std::ops::RangeInclusive;

use strum::VariantArray;

use super::Signature;
use crate::scheme::options::{Parameters, Setting};
use crate::{InputError, Items, Schema, Scheme, Settings, SideInfo};

/// All that is needed to train a scheme.
#[derive(Clone, Copy, Debug)]
pub struct TrainingConfig {
    /// The kind, length and metric of the items.
    pub schema: Schema,
    /// The signature to train.
    pub signature: Signature,
    /// The most bits for each item. The small signatures take exactly this many.
    pub bits: Option<usize>,
    /// What `trellis` stores beside its code.
    pub side_info: Option<SideInfo>,
    /// The options of `spectral` and `sketch`.
    pub settings: Settings,
}

impl TrainingConfig {
    fn parameters(&self) -> Parameters {
        let Self { schema, bits, side_info, settings, .. } = *self;
        Parameters { schema, bits, side_info, settings }
    }

    /// The sizes that the signature can be asked for.
    pub fn valid_bits(&self) -> RangeInclusive<usize> {
        self.signature.definition().valid_bits(&self.parameters())
    }

    /// Checks that the parts go together. An error gives the valid choices.
    pub fn check(&self) -> Result<(), InputError> {
        self.check_schema()
            .and_then(|()| self.check_settings())
            .and_then(|()| self.check_bits())
            .map_err(InputError::Option)
    }

    fn check_schema(&self) -> Result<(), String> {
        let Self { schema, signature, .. } = self;
        if signature.suits(schema) {
            return Ok(());
        }
        let (kind, metric, suited) =
            (schema.kind(), schema.metric(), names(|other| other.suits(schema)));
        Err(format!(
            "items of kind {kind} under {metric} take the signature {suited}, not {signature}"
        ))
    }

    fn check_settings(&self) -> Result<(), String> {
        let (signature, parameters) = (self.signature, self.parameters());
        if let Some(setting) = parameters.given().find(|&setting| !takes(signature, setting)) {
            let owners = names(|other| takes(other, setting));
            return Err(format!("only the signature {owners} {setting}, not {signature}"));
        }
        signature.definition().configurable().map_or(Ok(()), |options| options.check(&parameters))
    }

    fn check_bits(&self) -> Result<(), String> {
        let (signature, (least, most)) = (self.signature, self.valid_bits().into_inner());
        let Some(bits) = self.bits.filter(|bits| !(least..=most).contains(bits)) else {
            return Ok(());
        };
        if most < usize::MAX {
            return Err(format!(
                "the signature {signature} takes from {least} to {most} bits for these items, not {bits}"
            ));
        }
        let hint = Signature::smallest_for(&self.schema)
            .filter(|&signature| *Self { signature, ..*self }.valid_bits().start() < least)
            .map_or(String::new(), |smaller| format!("; {smaller} can be smaller"));
        Err(format!(
            "the signature {signature} needs at least {least} bits for these items, not {bits}{hint}"
        ))
    }

    /// How many items training wants to see.
    pub fn sample_rows(&self) -> usize {
        self.signature.definition().sample_rows(&self.schema)
    }

    /// Trains on a sample, which may be empty. The configuration has passed [`Self::check`].
    pub fn train(&self, sample: &Items) -> Box<dyn Scheme> {
        self.signature.definition().train(&self.parameters(), sample)
    }

    /// Reads back a [`Scheme::model`], unless it does not belong to this configuration.
    pub fn load(&self, model: &[u8]) -> Option<Box<dyn Scheme>> {
        self.check().ok()?;
        self.signature.definition().load(&self.parameters(), model)
    }

    /// The same configuration, with the defaults of its options filled in. An index stores its
    /// settings like this, so that no default is part of the format. It has passed [`Self::check`].
    pub fn with_defaults(self) -> Self {
        let Some(options) = self.signature.definition().configurable() else { return self };
        let Parameters { side_info, settings, .. } = options.with_defaults(self.parameters());
        Self { side_info, settings, ..self }
    }
}

fn takes(signature: Signature, setting: Setting) -> bool {
    signature.definition().configurable().is_some_and(|it| it.settings().contains(&setting))
}

/// The signatures that pass a test, as in "head, spectral or sketch".
fn names(test: impl Fn(Signature) -> bool) -> String {
    let passing = Signature::VARIANTS.iter().filter(|&&signature| test(signature));
    let mut list = passing.map(Signature::to_string).collect::<Vec<_>>().join(", ");
    if let Some(last) = list.rfind(',') {
        list.replace_range(last..=last, " or");
    }
    list
}
