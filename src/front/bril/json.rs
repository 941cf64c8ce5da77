//! Reads and writes Bril's JSON form.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::syntax::{Function, Instruction, Item, Literal, Program, Type};
use crate::diagnostic::{Diagnostic, Position};
use crate::ir::Loc;

#[derive(Deserialize, Serialize)]
struct JsonProgram {
    functions: Vec<JsonFunction>,
}

#[derive(Deserialize, Serialize)]
struct JsonFunction {
    name: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    args: Vec<JsonParam>,
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    result: Option<Type>,
    #[serde(default)]
    instrs: Vec<Item>,
}

#[derive(Deserialize, Serialize)]
struct JsonParam {
    name: String,
    #[serde(rename = "type")]
    ty: Type,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct JsonItem {
    label: Option<String>,
    op: Option<String>,
    dest: Option<String>,
    #[serde(rename = "type")]
    ty: Option<Type>,
    args: Vec<String>,
    funcs: Vec<String>,
    labels: Vec<String>,
    value: Option<Value>,
}

pub fn parse(file: &str, source: &str) -> Result<Program, Diagnostic> {
    let JsonProgram { functions } = serde_json::from_str(source).map_err(|error| {
        let (full, line, column) = (error.to_string(), error.line(), error.column());
        let message = full.trim_end_matches(&format!(" at line {line} column {column}"));
        let text = source.lines().nth(line.wrapping_sub(1)).map(str::to_owned);
        let position = Position { file: file.to_owned(), line: line as u32, column: column.max(1) as u32, text };
        Diagnostic::error(format!("this is not a Bril program in JSON: {message}")).at(position)
    })?;
    let function = |JsonFunction { name, args, result, instrs }| {
        let params = args.into_iter().map(|JsonParam { name, ty }| (name, ty)).collect();
        Function { name, params, result, body: instrs, loc: Loc::default() }
    };
    Ok(Program { functions: functions.into_iter().map(function).collect() })
}

pub fn print(program: Program) -> String {
    let function = |Function { name, params, result, body, .. }| {
        let args = params.into_iter().map(|(name, ty)| JsonParam { name, ty }).collect();
        JsonFunction { name, args, result, instrs: body }
    };
    let functions = program.functions.into_iter().map(function).collect();
    serde_json::to_string_pretty(&JsonProgram { functions }).expect("a program is plain data") + "\n"
}

impl<'de> Deserialize<'de> for Type {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Type, D::Error> {
        let whole = Value::deserialize(deserializer)?;
        let (depth, base) =
            std::iter::successors(Some(&whole), |ty| ty.get("ptr")).enumerate().last().unwrap_or((0, &whole));
        Type::named(&base.as_str().map_or_else(|| base.to_string(), str::to_owned), depth)
            .map_err(serde::de::Error::custom)
    }
}

impl Serialize for Type {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.pointee()
            .map_or_else(|| json!(self.to_string()), |pointee| json!({ "ptr": pointee }))
            .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Item {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Item, D::Error> {
        item(JsonItem::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}

fn item(JsonItem { label, op, dest, ty, args, funcs, labels, value }: JsonItem) -> Result<Item, String> {
    let Some(op) = op else {
        return label.map(|label| Item::Label(label, Loc::default())).ok_or("expected an `op` or a `label`".to_owned());
    };
    let dest = dest.map(|dest| ty.map(|ty| (dest.clone(), ty)).ok_or(format!("`{dest}` needs a type"))).transpose()?;
    let value = value.map(|value| literal(&value).ok_or(format!("{value} is not a constant"))).transpose()?;
    Ok(Item::Instruction(Instruction { op, dest, args, funcs, labels, value, loc: Loc::default() }))
}

fn literal(value: &Value) -> Option<Literal> {
    match value {
        &Value::Bool(value) => Some(Literal::Bool(value)),
        Value::Number(number) => number.as_i64().map(Literal::Int).or(number.as_f64().map(Literal::Float)),
        Value::String(text) => text.parse().ok().map(Literal::Char),
        _ => None,
    }
}

impl Serialize for Item {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let inst = match self {
            Item::Label(label, _) => return json!({ "label": label }).serialize(serializer),
            Item::Instruction(inst) => inst,
        };
        let mut object = json!({ "op": inst.op });
        if let Some((name, ty)) = &inst.dest {
            (object["dest"], object["type"]) = (json!(name), json!(ty));
        }
        for (key, names) in [("args", &inst.args), ("funcs", &inst.funcs), ("labels", &inst.labels)] {
            if !names.is_empty() {
                object[key] = json!(names);
            }
        }
        if let Some(value) = inst.value {
            object["value"] = match value {
                Literal::Int(value) => json!(value),
                Literal::Bool(value) => json!(value),
                Literal::Float(value) => json!(value),
                Literal::Char(value) => json!(value),
            };
        }
        object.serialize(serializer)
    }
}
