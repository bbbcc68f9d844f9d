//! Values in YAML, and in JSON, which is part of it.

use yaml_rust2::parser::{Event, Parser};
use yaml_rust2::{Yaml, YamlLoader};

/// Real files nest seven deep.
const MAX_DEPTH: usize = 32;

pub(super) fn parse(text: &str) -> Result<Yaml, String> {
    // OpenCV opens its files with `%YAML:1.0`, which is not YAML. Line numbers are kept.
    let lines = text.lines().map(|line| if line.trim_start().starts_with("%YAML") { "" } else { line });
    let text = lines.collect::<Vec<_>>().join("\n");
    let language = if text.trim_start().starts_with('{') { "JSON" } else { "YAML" };
    let invalid = |error: yaml_rust2::ScanError| {
        format!(
            "line {} is not valid {language}: {}; check its indentation and brackets",
            error.marker().line(),
            error.info()
        )
    };
    // The loader recurses, and copies what an alias names: neither may run away.
    let (mut parser, mut depth, mut aliases) = (Parser::new_from_str(&text), 0, 0);
    loop {
        match parser.next_token().map_err(invalid)?.0 {
            Event::StreamEnd => break,
            Event::MappingStart(..) | Event::SequenceStart(..) => depth += 1,
            Event::MappingEnd | Event::SequenceEnd => depth -= 1,
            Event::Alias(_) => aliases += 1,
            _ => {}
        }
        if depth > MAX_DEPTH || aliases > 8 {
            return Err("it nests too deeply, or has too many aliases; write the values out".into());
        }
    }
    let documents = YamlLoader::load_from_str(&text).map_err(invalid)?;
    Ok(documents.into_iter().find(Yaml::is_hash).unwrap_or(Yaml::Null))
}

pub(super) fn has(node: &Yaml, key: &str) -> bool {
    !node[key].is_badvalue()
}

pub(super) fn name(node: &Yaml, key: &str) -> Result<String, String> {
    node[key]
        .as_str()
        .map(|name| name.trim().to_ascii_lowercase())
        .ok_or_else(|| format!("`{key}` is missing or empty; give the model's name"))
}

pub(super) fn number(node: &Yaml) -> Option<f64> {
    match node {
        Yaml::Integer(value) => Some(*value as f64),
        Yaml::Real(text) | Yaml::String(text) => {
            text.trim().parse().ok().filter(|value: &f64| value.is_finite())
        }
        _ => None,
    }
}

pub(super) fn count(node: &Yaml, key: &str) -> Result<u32, String> {
    let whole = number(node).filter(|value| f64::from(*value as u32) == *value);
    whole
        .map(|value| value as u32)
        .ok_or_else(|| format!("`{key}` is missing or wrong; give whole numbers of pixels"))
}

/// A list, or a matrix whose `data` is one.
pub(super) fn numbers(node: &Yaml, key: &str) -> Result<Vec<f64>, String> {
    let field = &node[key];
    let list = field.as_vec().or(field["data"].as_vec());
    let list = list.ok_or_else(|| format!("`{key}` is missing or no list; write it as [1.0, 2.0, ...]"))?;
    // A decimal comma splits a number in two, which only the declared shape gives away.
    if let Some(declared) =
        number(&field["rows"]).zip(number(&field["cols"])).map(|(rows, columns)| rows * columns)
        && declared != list.len() as f64
    {
        return Err(format!("`{key}` has {} numbers, but its rows and cols call for {declared}", list.len()));
    }
    let wrong =
        |index: usize| format!("value {} of `{key}` is not a finite number; write it like -0.25", index + 1);
    list.iter().enumerate().map(|(index, item)| number(item).ok_or_else(|| wrong(index))).collect()
}

pub(super) fn exactly<const COUNT: usize>(node: &Yaml, key: &str) -> Result<[f64; COUNT], String> {
    numbers(node, key)?
        .try_into()
        .map_err(|list: Vec<f64>| format!("`{key}` has {} numbers; give {COUNT}", list.len()))
}
