//! What the OpenAPI description cannot take from each route's own types.

use utoipa::openapi::path::Operation;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Content, Object, ObjectBuilder, OpenApi, Ref, ResponseBuilder, Type};

/// utoipa would call a `u64` an `int64`, which forbids the upper half of what is accepted.
pub fn event_id() -> Object {
    ObjectBuilder::new()
        .schema_type(Type::Integer)
        .minimum(Some(0))
        .maximum(Some(u64::MAX))
        .description(Some("Only events with a higher `id`."))
        .build()
}

/// Adds the token, and the refusals that come before a route's own code.
pub fn complete(description: &mut OpenApi) {
    let token = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    let components = description.components.get_or_insert_default();
    components.add_security_scheme("token", token);
    for path in description.paths.paths.values_mut() {
        for operation in path.get.iter_mut().chain(&mut path.post) {
            // Only a route that needs no token states its own security.
            if operation.security.is_none() {
                add_refusal(operation, "401", "A missing or wrong token");
            }
            if operation.parameters.is_some() {
                add_refusal(operation, "400", "A parameter that is not UTF-8");
            }
        }
    }
}

fn add_refusal(operation: &mut Operation, status: &str, meaning: &str) {
    let error = Content::new(Some(Ref::from_schema_name("Error")));
    let refusal = ResponseBuilder::new()
        .description(meaning)
        .content("application/json", error);
    let responses = &mut operation.responses.responses;
    responses.entry(status.into()).or_insert(refusal.into());
}
