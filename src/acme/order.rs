//! One order, from the account to the certificate.

use std::time::Duration;

use instant_acme::{
    Account, AuthorizationStatus, ChallengeType, Identifier, NewOrder, Order, OrderStatus, Problem, RetryPolicy,
};

use super::account;
use super::failure::{Failure, ends_the_order, is_a_finding, kind_of};
use super::leaf::{self, Leaf};
use super::transport::Transport;
use crate::engine::{Engine, Issued, OrderClaim};

const POLLING: RetryPolicy = RetryPolicy::new().backoff(1.5).timeout(Duration::from_secs(120));

/// Giving up on a certificate that has been made would cost one of the week's five.
const MOST_TRIES_TO_COLLECT: u32 = 40;
const COLLECT_AGAIN_IN: Duration = Duration::from_secs(3);

pub struct Orderer<'a> {
    pub engine: &'a Engine,
    pub transport: &'a Transport,
    pub claim: &'a OrderClaim,
}

enum Validation {
    Passed,
    Failed(Problem),
    NotOffered,
}

impl Orderer<'_> {
    pub async fn run(&self) -> Result<Issued, Failure> {
        let (account, mut order) = self.first_order().await?;
        let mut tried = Vec::new();
        for kind in [ChallengeType::TlsAlpn01, ChallengeType::Http01] {
            // A failed challenge ends its order.
            if !tried.is_empty() {
                order = self.new_order(&account).await?;
            }
            match self.validate(&mut order, kind.clone()).await? {
                Validation::Passed => return self.collect(order).await,
                Validation::NotOffered => {}
                Validation::Failed(problem) => {
                    let is_hopeless = ends_the_order(&problem);
                    tried.push((kind, problem));
                    if is_hopeless {
                        break;
                    }
                }
            }
        }
        if tried.is_empty() {
            return Err(Failure::Protocol("it offers neither TLS-ALPN-01 nor HTTP-01".into()));
        }
        Err(Failure::NotValidated(tried))
    }

    async fn first_order(&self) -> Result<(Account, Order), Failure> {
        if let Some(mut account) = account::stored(self.engine, self.transport).await? {
            if self.claim.is_asked_for {
                account::change_key(self.engine, &mut account).await?;
            }
            match self.new_order(&account).await {
                // The authority has lost the account, or closed it.
                Err(failure) if failure.is_refusal_for(&["accountDoesNotExist", "unauthorized"]) => {}
                outcome => return outcome.map(|order| (account, order)),
            }
        }
        let account = account::create(self.engine, self.transport).await?;
        self.new_order(&account).await.map(|order| (account, order))
    }

    /// A renewal says which certificate it replaces, which exempts it from rate limits (RFC 9773 §5).
    async fn new_order(&self, account: &Account) -> Result<Order, Failure> {
        let names = [Identifier::Dns(self.claim.name.clone())];
        if let Some(old) = self.claim.old_chain.as_deref().and_then(|chain| Leaf::of(chain).ok()?.id) {
            match account.new_order(&NewOrder::new(&names).replaces(old)).await.map_err(Failure::from) {
                Ok(order) => return Ok(order),
                Err(failure @ Failure::Unreachable(_)) => return Err(failure),
                Err(failure) if failure.is_refusal_for(&["rateLimited"]) => return Err(failure),
                // The authority knows nothing of replacing, or will not have this certificate replaced.
                Err(_) => {}
            }
        }
        Ok(account.new_order(&NewOrder::new(&names)).await?)
    }

    async fn validate(&self, order: &mut Order, kind: ChallengeType) -> Result<Validation, Failure> {
        let mut authorizations = order.authorizations();
        while let Some(mut authorization) = authorizations.next().await.transpose()? {
            if authorization.status == AuthorizationStatus::Valid {
                continue;
            }
            let Some(mut challenge) = authorization.challenge(kind.clone()) else { return Ok(Validation::NotOffered) };
            // Stored first, since the authority may call any node.
            self.engine.certificates.keep(self.claim, Some(challenge.key_authorization().as_str())).await?;
            match challenge.set_ready().await {
                // Some authorities validate at once, and leave a challenge that failed pending (RFC 8555 §8.2).
                Err(instant_acme::Error::Api(problem)) if is_a_finding(&problem) => {
                    return Ok(Validation::Failed(problem));
                }
                // An order that was cut short has already asked for this challenge.
                Err(instant_acme::Error::Api(problem)) if kind_of(&problem) == "malformed" => {}
                outcome => outcome?,
            }
        }
        let overall = match order.poll_ready(&POLLING).await {
            Ok(OrderStatus::Ready) => return Ok(Validation::Passed),
            Ok(_) => Failure::Protocol("it ended the order and gave no reason".into()),
            Err(error @ (instant_acme::Error::Api(_) | instant_acme::Error::Timeout(_))) => error.into(),
            Err(error) => return Err(error.into()),
        };
        let mut authorizations = order.authorizations();
        while let Some(mut authorization) = authorizations.next().await.transpose()? {
            let ours = authorization.refresh().await?.challenges.iter().find(|challenge| challenge.r#type == kind);
            if let Some(problem) = ours.and_then(|challenge| challenge.error.clone()) {
                return Ok(Validation::Failed(problem));
            }
        }
        Err(overall)
    }

    async fn collect(&self, mut order: Order) -> Result<Issued, Failure> {
        let name = &self.claim.name;
        let (key, request) = leaf::signing_request(name).map_err(|cause| Failure::Own(cause.to_string()))?;
        let mut tries = 0..MOST_TRIES_TO_COLLECT;
        let fetched = loop {
            match finalize_and_fetch(&mut order, &request).await {
                Err(Failure::Unreachable(_)) if tries.next().is_some() => tokio::time::sleep(COLLECT_AGAIN_IN).await,
                outcome => break outcome,
            }
        };
        let unusable = |why| Failure::Protocol(format!("its certificate is unusable: {why}"));
        let issued = fetched.and_then(|chain| leaf::accept(name, chain, key).map_err(unusable));
        issued.map_err(|failure| match order.state().status {
            OrderStatus::Processing | OrderStatus::Valid => Failure::NotCollected(failure.into()),
            _ => failure,
        })
    }
}

/// It can be repeated: the order's state says whether an earlier request got through.
async fn finalize_and_fetch(order: &mut Order, request: &[u8]) -> Result<String, Failure> {
    if order.refresh().await?.status == OrderStatus::Ready {
        order.finalize_csr(request).await?;
    }
    Ok(order.poll_certificate(&POLLING).await?)
}
