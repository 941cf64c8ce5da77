//! Calls to functions that have no declaration: builtins, C library functions that gcc knows, and all others.

use super::Parser;
use crate::front::c::ast::Expr;
use crate::front::c::problem::{Problem, Result};
use crate::front::c::types::{Exotic, Signature, Type};
use crate::ir::Loc;

/// The result and then the parameters, one letter each: `v`oid, `i`nt, `l`ong, si`z`e, `p`ointer, `s`tring, and
/// `r`eal, which the suffix of the name makes a `float`, a `double` or a `long double`.
const SIGNATURES: &[(&str, &str)] = &[
    ("v", "abort"),
    ("vi", "exit _exit _Exit"),
    ("vp", "free"),
    ("vpz", "bzero"),
    ("ii", "abs putchar toupper tolower isalpha isdigit isspace isalnum isupper islower isprint"),
    ("ll", "labs llabs imaxabs"),
    ("pz", "malloc"),
    ("pzz", "calloc aligned_alloc"),
    ("ppz", "realloc"),
    ("pppz", "memcpy memmove mempcpy"),
    ("ppiz", "memset memchr"),
    ("ippz", "memcmp bcmp strncmp strncasecmp"),
    ("ipp", "strcmp strcasecmp"),
    ("zp", "strlen"),
    ("zpz", "strnlen"),
    ("zpp", "strspn strcspn"),
    ("sp", "strdup"),
    ("spp", "strcpy stpcpy strcat strstr strpbrk"),
    ("sppz", "strncpy strncat"),
    ("spi", "strchr strrchr"),
    ("ip", "puts"),
    ("ip.", "printf"),
    ("ipp.", "sprintf fprintf"),
    ("ipzp.", "snprintf"),
    ("ipzpp", "vsnprintf"),
    ("rr", "fabs sqrt cbrt floor ceil trunc round rint nearbyint exp exp2 expm1 log log2 log10 log1p logb"),
    ("rr", "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc tgamma lgamma"),
    ("rrr", "pow atan2 hypot fmod remainder fmin fmax fdim copysign nextafter"),
    ("rrrr", "fma"),
    ("rri", "ldexp scalbn"),
    ("rrp", "frexp modf"),
    ("lr", "lround llround lrint llrint"),
];

impl Parser<'_> {
    /// The type of the C library's function `name`.
    fn library_type(&self, name: &str) -> Option<Type> {
        let find = |name| SIGNATURES.iter().find(|(_, names)| names.split(' ').any(|known| known == name));
        let suffixed = |suffix| find(name.strip_suffix(suffix)?).filter(|(letters, _)| letters.contains('r'));
        let candidates = [
            (find(name), Type::DOUBLE),
            (suffixed('f'), Type::FLOAT),
            (suffixed('l'), Type::exotic(Exotic::LONG_DOUBLE)),
        ];
        let (letters, real) = candidates.into_iter().find_map(|(entry, real)| Some((entry?.0, real)))?;
        let mut types = letters.trim_end_matches('.').chars().map(|letter| match letter {
            'i' => Type::INT,
            'l' => Type::LONG,
            'z' => Type::ULONG,
            'p' => Type::VOID.pointer(),
            's' => self.plain_char().pointer(),
            'r' => real.clone(),
            _ => Type::VOID,
        });
        let (result, variadic) = (types.next()?, letters.ends_with('.'));
        Some(Type::function(Signature { result, params: types.collect(), variadic, prototyped: true }))
    }

    /// A name that is not declared, before a `(`.
    pub fn undeclared_function(&mut self, name: &str, loc: Loc) -> Result<Expr> {
        if let Some(stem) = name.strip_prefix("__builtin_") {
            let Some(ty) = self.library_type(stem) else { return self.builtin(stem, loc) };
            let id = self.linked_named(name, &ty, loc);
            let global = &mut self.unit.globals[id];
            (global.name, global.builtin, global.noreturn) = (stem.to_owned(), true, stem == "abort");
            return Ok(self.global(id, loc));
        }
        if name.starts_with("__atomic_") || name.starts_with("__sync_") || name.starts_with("__c11_atomic_") {
            return Err(Problem::unsupported(loc, format!("the atomic operation `{name}`")));
        }
        if name == "alloca" {
            return self.builtin(name, loc);
        }
        let is_new = !self.unit.linked.contains_key(name);
        let unknown = Signature { result: Type::INT, params: Vec::new(), variadic: false, prototyped: false };
        let id = self.linked_named(name, &self.library_type(name).unwrap_or_else(|| Type::function(unknown)), loc);
        if is_new {
            self.implicit.insert(id);
            self.warn(loc, "implicit-function-declaration", format!("implicit declaration of the function `{name}`"));
        }
        Ok(self.global(id, loc))
    }

    /// `__builtin_tgmath`, behind <tgmath.h>: the versions of a function, and then the arguments that pick one.
    pub fn generic_maths(&mut self, mut versions: Vec<Expr>, loc: Loc) -> Result<Expr> {
        let signatures: Vec<_> = versions.iter().map_while(|it| it.ty.pointee()?.signature().cloned()).collect();
        let arguments = versions.split_off(signatures.len());
        let is_generic = |position: usize| {
            let mut types = signatures.iter().filter_map(|signature| signature.params.get(position));
            types.next().is_some_and(|first| types.any(|other| !other.is_like(first)))
        };
        let generic = || arguments.iter().enumerate().filter(|&(position, _)| is_generic(position));
        let types =
            generic().map(|(_, argument)| if argument.ty.is_int() { Type::DOUBLE } else { argument.ty.clone() });
        let wanted = types.max_by_key(|ty| (ty.is_exotic(), ty.size())).zip(generic().next());
        let chosen = wanted.and_then(|(ty, (position, _))| {
            signatures.iter().position(|signature| signature.params.get(position).is_some_and(|it| it.is_like(&ty)))
        });
        match chosen {
            Some(chosen) => self.call(versions.swap_remove(chosen), arguments),
            None => Err(Problem::unsupported(loc, "type-generic maths on these arguments")),
        }
    }
}
