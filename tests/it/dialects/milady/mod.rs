mod cors;
mod pairing;
mod product;
mod token;

use super::*;

pub const TOKEN: &str = "sk-milady-0123456789abcdef";

pub async fn launch() -> Launch {
    speaking("milady").await.env("MILADY_API_TOKEN", TOKEN)
}
