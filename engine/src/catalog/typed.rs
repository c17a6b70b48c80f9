//! Reading and writing the rows of a typed table, with errors that say which row it was.

use super::TableState;
use crate::{AsValue, CodecError, Error, Key, Result, Types, Value};

impl Types {
    pub(crate) fn of<K: Key, V: Value>() -> Self {
        Self { key: K::type_name(), value: V::value_type_name() }
    }
}

impl TableState {
    pub fn ensure_types(&self, wanted: Types) -> Result<()> {
        if self.types == wanted {
            return Ok(());
        }
        Err(Error::WrongTypes {
            name: self.name(),
            types: self.types.clone().into(),
            wanted: wanted.into(),
        })
    }

    #[inline]
    pub fn decode_key<K: Key>(&self, key: &[u8]) -> Result<K> {
        K::decode_last(key).map_err(|source| self.undecodable::<K>(key, source))
    }

    #[inline]
    pub fn decode_value<K: Key, V: Value>(&self, key: &[u8], value: &[u8]) -> Result<V::Item> {
        V::read_value(value).map_err(|source| self.undecodable::<K>(key, source))
    }

    #[inline]
    pub fn decode_row<K: Key, V: Value>(&self, key: &[u8], value: &[u8]) -> Result<(K, V::Item)> {
        Ok((self.decode_key(key)?, self.decode_value::<K, V>(key, value)?))
    }

    #[inline]
    pub fn encode_value<V>(&self, value: &impl AsValue<V>, out: &mut Vec<u8>) -> Result<()> {
        value.write_value(out).map_err(|source| Error::Encode { table: self.name(), source })
    }

    #[cold]
    fn undecodable<K: Key>(&self, key: &[u8], source: CodecError) -> Error {
        let as_bytes = |_| format!("b\"{}\"", key.escape_ascii());
        let key = K::decode_last(key).map_or_else(as_bytes, |key| format!("{key:?}"));
        Error::Decode { table: self.name(), key, source }
    }
}
