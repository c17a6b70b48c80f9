//! The name that a table records for a `serde` type. Unlike Rust's own name for a type, it does not
//! change with the compiler or the module.

use std::marker::PhantomData;

use serde::de::{
    self, DeserializeOwned, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor,
};

/// A type may contain itself.
const MOST_DEPTH: u8 = 4;

pub(super) fn name_of<T: DeserializeOwned>() -> String {
    Probe(0).name_of(PhantomData::<T>).0
}

/// A deserializer, at some depth, that only fails: with the name by which a type asks for itself.
#[derive(Clone, Copy)]
struct Probe(u8);

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Name(String);

impl de::Error for Name {
    fn custom<T: std::fmt::Display>(_: T) -> Self {
        any()
    }
}

fn any() -> Name {
    Name("any".into())
}

impl Probe {
    fn name_of<'de>(self, seed: impl DeserializeSeed<'de>) -> Name {
        seed.deserialize(self).err().unwrap_or_else(any)
    }

    /// The name with which `visit` fails, between `opening` and a closing bracket.
    fn inside<T>(self, opening: &str, visit: impl FnOnce(Self) -> Result<T, Name>) -> Name {
        let name = (self.0 < MOST_DEPTH).then(|| visit(Self(self.0 + 1)).err()).flatten();
        Name(format!("{opening}{}>", name.unwrap_or_else(any)))
    }
}

macro_rules! fail_with {
    ($($method:ident($($argument:tt: $type:ty),*) => $name:expr),* $(,)?) => {$(
        fn $method<V: Visitor<'de>>(self, $($argument: $type,)* _: V) -> Result<V::Value, Name> {
            Err(Name($name.into()))
        }
    )*};
}

macro_rules! fail_with_own_name {
    ($($method:ident $type:ty),*) => {
        fail_with! { $($method() => stringify!($type)),* }
    };
}

type Names = &'static [&'static str];

impl<'de> Deserializer<'de> for Probe {
    type Error = Name;

    fail_with! {
        deserialize_struct(name: &'static str, _: Names) => name,
        deserialize_enum(name: &'static str, _: Names) => name,
        deserialize_tuple_struct(name: &'static str, _: usize) => name,
        deserialize_newtype_struct(name: &'static str) => name,
        deserialize_unit_struct(name: &'static str) => name,
        deserialize_str() => "string",
        deserialize_string() => "string",
        deserialize_any() => "any",
    }

    fail_with_own_name!(
        deserialize_bool bool, deserialize_char char, deserialize_f32 f32, deserialize_f64 f64,
        deserialize_i8 i8, deserialize_i16 i16, deserialize_i32 i32, deserialize_i64 i64, deserialize_i128 i128,
        deserialize_u8 u8, deserialize_u16 u16, deserialize_u32 u32, deserialize_u64 u64, deserialize_u128 u128
    );

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Name> {
        Err(self.inside("option<", |inner| visitor.visit_some(inner)))
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Name> {
        Err(self.inside("seq<", |inner| visitor.visit_seq(inner)))
    }

    fn deserialize_tuple<V: Visitor<'de>>(
        self,
        length: usize,
        visitor: V,
    ) -> Result<V::Value, Name> {
        Err(self.inside(&format!("tuple<{length}, "), |inner| visitor.visit_seq(inner)))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Name> {
        Err(self.inside("map<", |inner| visitor.visit_map(inner)))
    }

    serde::forward_to_deserialize_any! { bytes byte_buf unit identifier ignored_any }
}

impl<'de> SeqAccess<'de> for Probe {
    type Error = Name;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Name> {
        Err(self.name_of(seed))
    }
}

impl<'de> MapAccess<'de> for Probe {
    type Error = Name;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Name> {
        Err(Name(format!("{}, any", self.name_of(seed))))
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Name> {
        Err(self.name_of(seed))
    }

    fn next_entry_seed<K: DeserializeSeed<'de>, V: DeserializeSeed<'de>>(
        &mut self,
        key: K,
        value: V,
    ) -> Result<Option<(K::Value, V::Value)>, Name> {
        Err(Name(format!("{}, {}", self.name_of(key), self.name_of(value))))
    }
}
