//! Lets `ros2 param` read the parameters in force, and change `limits.*`.

use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex};

use futures::FutureExt;
use r2r::indexmap::IndexMap;
use r2r::{Parameter, ParameterValue, RosParams};
use serde_json::Value;
use tokio::sync::mpsc::Sender;

use super::logging::printable;
use super::worker::Event;
use crate::parameters::Parameters;
use crate::parameters::load::{Loader, named_values};

/// How r2r's panic begins when it cannot reply.
const NO_REPLY: &str = "could not send reply";

struct InForce {
    parameters: Parameters,
    use_sim_time: bool,
    worker: Sender<Event>,
}

impl InForce {
    fn with(&self, name: &str, value: &ParameterValue) -> r2r::Result<Parameters> {
        let refusal =
            |why: &str| r2r::Error::ParameterValueConv { name: printable(name), msg: printable(why) };
        if !name.starts_with("limits.") {
            return Err(refusal(
                "it is read at the start only, as all but `limits.*` are; change it in the parameter file and \
                 restart the node",
            ));
        }
        let value = match value {
            ParameterValue::Bool(value) => Value::from(*value),
            ParameterValue::Integer(value) => Value::from(*value),
            ParameterValue::Double(value) if value.is_finite() => Value::from(*value),
            _ => return Err(refusal("a limit is a finite number, or true or false")),
        };
        let mut loader = Loader::offline(None);
        loader.set(name, value, name);
        loader.apply_to(&self.parameters).map_err(|error| refusal(&error.problem))
    }
}

impl RosParams for InForce {
    fn register_parameters(
        &mut self,
        _: &str,
        _: Option<Parameter>,
        all: &mut IndexMap<String, Parameter>,
    ) -> r2r::Result<()> {
        let values = named_values(&self.parameters).into_iter();
        all.extend(values.map(|(name, value)| (name, Parameter::new(ros_value(&value)))));
        // r2r's own reading of it misses sections such as /**/mutual_localization.
        all.insert("use_sim_time".into(), Parameter::new(ParameterValue::Bool(self.use_sim_time)));
        Ok(())
    }

    /// The refusal makes r2r answer from what was registered.
    fn get_parameter(&mut self, name: &str) -> r2r::Result<ParameterValue> {
        Err(r2r::Error::InvalidParameterName { name: name.into() })
    }

    fn set_parameter(&mut self, name: &str, value: &ParameterValue) -> r2r::Result<()> {
        let changed = self.with(name, value)?;
        self.worker.try_send(Event::Limits(changed.limits.clone())).map_err(|_| {
            r2r::Error::ParameterValueConv {
                name: name.into(),
                msg: "the node is overloaded; try again".into(),
            }
        })?;
        self.parameters = changed;
        Ok(())
    }

    fn check_parameter(&self, name: &str, value: &ParameterValue) -> r2r::Result<()> {
        self.with(name, value).map(drop)
    }
}

fn ros_value(value: &Value) -> ParameterValue {
    match value {
        Value::Bool(value) => ParameterValue::Bool(*value),
        Value::String(text) => ParameterValue::String(text.clone()),
        Value::Number(number) => match number.as_i64() {
            Some(whole) => ParameterValue::Integer(whole),
            None => number.as_f64().map_or(ParameterValue::NotSet, ParameterValue::Double),
        },
        Value::Array(items) if items.iter().all(Value::is_string) => {
            ParameterValue::StringArray(items.iter().filter_map(Value::as_str).map(String::from).collect())
        }
        Value::Array(items) => ParameterValue::DoubleArray(items.iter().filter_map(Value::as_f64).collect()),
        Value::Null | Value::Object(_) => ParameterValue::NotSet,
    }
}

/// Starts the services, and with them r2r's following of `/clock`.
pub(super) fn start(
    node: &mut r2r::Node,
    parameters: Parameters,
    use_sim_time: bool,
    worker: Sender<Event>,
) -> r2r::Result<()> {
    let in_force = Arc::new(Mutex::new(InForce { parameters, use_sim_time, worker }));
    let (services, registered) = (node.make_derived_parameter_handler(in_force)?.0, node.params.clone());
    let hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| match panic.payload().downcast_ref::<String>() {
        Some(text) if text.starts_with(NO_REPLY) => tracing::warn!("a parameter service {text}; ask again"),
        _ => hook(panic),
    }));
    tokio::spawn(despite_panics(services, move || registered.clear_poison()));
    Ok(())
}

/// r2r's services are one future, which panics if a reply cannot be sent, as to a client that DDS has not yet matched.
/// It has no other state to lose, so it goes on with the next request after `recover`.
async fn despite_panics(services: impl Future<Output = ()>, recover: impl Fn()) {
    let mut services = std::pin::pin!(services);
    while AssertUnwindSafe(services.as_mut()).catch_unwind().await.is_err() {
        recover();
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use futures::{StreamExt, future, stream};

    use super::*;

    #[test]
    fn a_reply_that_fails_costs_no_later_request() {
        let events = RefCell::new(Vec::new());
        let service = stream::iter(["first", "unmatched", "third"]).for_each(|request| {
            assert_ne!(request, "unmatched");
            events.borrow_mut().push(request);
            future::ready(())
        });
        let services = future::join_all([service]).map(drop);
        futures::executor::block_on(despite_panics(services, || events.borrow_mut().push("recovery")));
        assert_eq!(events.into_inner(), ["first", "recovery", "third"]);
    }
}
