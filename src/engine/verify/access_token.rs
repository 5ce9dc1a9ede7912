//! A grant's access token: the grant's id, an end and a serial number, with a MAC over them.
//!
//! None is stored, so giving one out needs no write. It is good only while its grant is.

use data_encoding::HEXLOWER;
use subtle::ConstantTimeEq;

use super::identity::invalid;
use crate::engine::context::Context;
use crate::engine::server_secret::Purpose;
use crate::model::audience::Audience;
use crate::model::error::{Error, Result};
use crate::model::secret::{Secret, TokenFormat};
use crate::model::time::Timestamp;

/// The MAC takes the other half of the token's 32 bytes.
const HEAD: usize = 16;

pub struct AccessToken {
    pub grant_id: String,
    pub expires_at: Timestamp,
}

fn signed(context: &Context, head: &[u8]) -> [u8; 32] {
    let (mac, mut bits) = (context.secret.mac(Purpose::AccessToken, &HEXLOWER.encode(head)), [0; 32]);
    bits.iter_mut().zip(head.iter().chain(&mac.0)).for_each(|(bit, byte)| *bit = *byte);
    bits
}

impl AccessToken {
    /// `serial` sets it apart from the grant's other tokens of the same second.
    pub fn spell(&self, context: &Context, serial: i64) -> Result<Secret> {
        let id = Audience::Grant.bits_of(&self.grant_id).ok_or_else(|| Error::internal("a grant's id is damaged"))?;
        let end = u32::try_from(Timestamp(self.expires_at.0 + 999).seconds()).unwrap_or(u32::MAX);
        let head = [&end.to_be_bytes()[..], &(serial as u16).to_be_bytes(), &id].concat();
        Ok(TokenFormat::ACCESS.spell(&signed(context, &head)))
    }

    /// It may have expired.
    pub fn read(context: &Context, token: &str) -> Result<Self> {
        let is_ours = |bits: &[u8; 32]| signed(context, bits.split_at(HEAD).0).ct_eq(bits).into();
        let bits = TokenFormat::ACCESS.bits_of(token).filter(is_ours);
        let [a, b, c, d, _, _, rest @ ..] = bits.ok_or_else(|| invalid("the access token was not issued here"))?;
        Ok(Self {
            grant_id: Audience::Grant.session_id_of(rest.split_at(HEAD - 6).0),
            expires_at: Timestamp(i64::from(u32::from_be_bytes([a, b, c, d])) * 1000),
        })
    }
}
