//! The `where` of a search: one filter, or a list with one for each query.

use std::fmt;

use nomiss::{Filter, Search};
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

/// The filters of a search, as JSON gives them.
pub enum JsonWhere {
    /// One for all queries.
    All(Filter),
    /// One for each query. A null passes every item.
    Each(Vec<Option<Filter>>),
}

impl JsonWhere {
    /// Gives a search these filters.
    pub fn apply(self, search: &mut Search) {
        match self {
            Self::All(filter) => search.filter = filter,
            Self::Each(all) => {
                search.query_filters =
                    Some(all.into_iter().map(Option::unwrap_or_default).collect())
            }
        }
    }
}

/// This is not derived, so that an error names its cause.
impl<'de> Deserialize<'de> for JsonWhere {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(OneOrEach)
    }
}

struct OneOrEach;

impl<'de> Visitor<'de> for OneOrEach {
    type Value = JsonWhere;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("an object with a condition for each field, or a list of those")
    }

    fn visit_map<A: MapAccess<'de>>(self, object: A) -> Result<JsonWhere, A::Error> {
        Filter::deserialize(MapAccessDeserializer::new(object)).map(JsonWhere::All)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<JsonWhere, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(list)).map(JsonWhere::Each)
    }
}
