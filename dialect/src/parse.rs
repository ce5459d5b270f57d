//! Reads SQL with PostgreSQL's grammar, where `sqlparser`'s dialect for it departs from that.

use std::any::TypeId;

use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, Statement, TrimWhereField, UnaryOperator,
};
use datafusion::sql::sqlparser::dialect::{Dialect, PostgreSqlDialect, Precedence};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use crate::error::{Code, Error, Place, Result, unsupported};

const BASE: PostgreSqlDialect = PostgreSqlDialect {};

/// Keywords of other dialects, which PostgreSQL takes for names.
#[rustfmt::skip]
const NAMES: &[Keyword] = {
    use Keyword::*;
    &[
        ANTI, ASOF, BOX, CIRCLE, CLUSTER, CONNECT, DISTRIBUTE, DIV, FORMAT, GLOBAL, LAMBDA, LINE, LSEG, MAP, MATCH,
        MATCH_CONDITION, MATCH_RECOGNIZE, MEMBER, MINUS, OPEN, OUTPUT, PATH, PIVOT, POINT, POLYGON, PREWHERE, PRIOR,
        REGEXP, RLIKE, SAMPLE, SEMI, SETTINGS, SORT, START, STRUCT, TOP, UNPIVOT, VIEW, XOR,
    ]
};

#[derive(Debug, Default)]
struct Grammar {
    /// Whether `a JOIN b JOIN c ON … ON …` is read. `sqlparser` then also nests what follows a `NATURAL JOIN`.
    nests_joins: bool,
}

macro_rules! allow {
    ($($feature:ident)*) => {$(
        fn $feature(&self) -> bool {
            true
        }
    )*};
}

impl Dialect for Grammar {
    allow! {
        supports_unicode_string_literal supports_filter_during_aggregation supports_group_by_expr
        allow_extract_custom allow_extract_single_quotes supports_explain_with_utility_options
        supports_bitwise_shift_operators supports_named_fn_args_with_expr_name supports_nested_comments
        supports_string_escape_constant supports_numeric_literal_underscores
        supports_array_typedef_with_brackets supports_notnull_operator supports_interval_options
        supports_comma_separated_trim supports_select_wildcard_exclude supports_select_wildcard_except
        supports_geometric_types supports_empty_projections
    }

    fn dialect(&self) -> TypeId {
        BASE.dialect()
    }

    fn is_delimited_identifier_start(&self, letter: char) -> bool {
        BASE.is_delimited_identifier_start(letter)
    }

    fn is_identifier_start(&self, letter: char) -> bool {
        BASE.is_identifier_start(letter)
    }

    fn is_identifier_part(&self, letter: char) -> bool {
        BASE.is_identifier_part(letter)
    }

    fn is_reserved_for_identifier(&self, keyword: Keyword) -> bool {
        BASE.is_reserved_for_identifier(keyword)
    }

    fn supports_left_associative_joins_without_parens(&self) -> bool {
        !self.nests_joins
    }

    /// A sign or a comment ends an operator, as in `x>-1`.
    fn is_custom_operator_part(&self, letter: char) -> bool {
        BASE.is_custom_operator_part(letter) && !"+-/".contains(letter)
    }

    fn prec_value(&self, precedence: Precedence) -> u8 {
        BASE.prec_value(precedence)
    }

    fn get_next_precedence(&self, parser: &Parser) -> Option<Result<u8, ParserError>> {
        match &parser.peek_token_ref().token {
            Token::Tilde
            | Token::TildeAsterisk
            | Token::ExclamationMarkTilde
            | Token::ExclamationMarkTildeAsterisk => Some(Ok(self.prec_value(Precedence::PgOther))),
            token if is_word(token, "isnull") => Some(Ok(self.prec_value(Precedence::Is))),
            _ => BASE.get_next_precedence(parser),
        }
    }

    fn parse_prefix(&self, parser: &mut Parser) -> Option<Result<Expr, ParserError>> {
        if parser.consume_token(&Token::Minus) {
            // It binds more tightly than `^` and `AT TIME ZONE`.
            let operand = parser.parse_subexpr(self.prec_value(Precedence::AtTz));
            return Some(operand.map(|operand| Expr::UnaryOp {
                op: UnaryOperator::Minus,
                expr: operand.into(),
            }));
        }
        let [name, open, third, fourth] = parser.peek_tokens_ref().map(|token| &token.token);
        if !is_word(name, "trim") || *open != Token::LParen {
            return None;
        }
        let sides = [
            ("both", TrimWhereField::Both),
            ("leading", TrimWhereField::Leading),
            ("trailing", TrimWhereField::Trailing),
        ];
        let (_, side) = sides
            .into_iter()
            .find(|(word, _)| is_word(third, word) && is_word(fourth, "from"))?;
        (0..4).for_each(|_| parser.advance_token());
        Some(parser.parse_expr().and_then(|text| {
            parser.expect_token(&Token::RParen)?;
            Ok(Expr::Trim {
                trim_where: Some(side),
                trim_what: None,
                expr: text.into(),
                trim_characters: None,
            })
        }))
    }

    fn parse_infix(
        &self,
        parser: &mut Parser,
        left: &Expr,
        precedence: u8,
    ) -> Option<Result<Expr, ParserError>> {
        use Keyword::{BETWEEN, DISTINCT, FROM, IS, NOT, SYMMETRIC};
        let left = || Box::new(left.clone());
        if is_word(&parser.peek_token_ref().token, "isnull") {
            parser.advance_token();
            return Some(Ok(Expr::IsNull(left())));
        }
        // `sqlparser` takes all that follows these, `AND` included, for the operand.
        if parser.parse_keywords(&[IS, DISTINCT, FROM]) {
            return Some(
                parser
                    .parse_subexpr(precedence)
                    .map(|right| Expr::IsDistinctFrom(left(), right.into())),
            );
        }
        if parser.parse_keywords(&[IS, NOT, DISTINCT, FROM]) {
            return Some(
                parser
                    .parse_subexpr(precedence)
                    .map(|right| Expr::IsNotDistinctFrom(left(), right.into())),
            );
        }
        let negated = parser.parse_keywords(&[NOT, BETWEEN, SYMMETRIC]);
        (negated || parser.parse_keywords(&[BETWEEN, SYMMETRIC])).then(|| {
            let forwards = parser.parse_between(*left(), negated)?;
            let mut backwards = forwards.clone();
            if let Expr::Between { low, high, .. } = &mut backwards {
                std::mem::swap(low, high);
            }
            let op = if negated {
                BinaryOperator::And
            } else {
                BinaryOperator::Or
            };
            Ok(Expr::BinaryOp {
                left: forwards.into(),
                op,
                right: backwards.into(),
            })
        })
    }
}

fn is_word(token: &Token, name: &str) -> bool {
    matches!(token, Token::Word(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case(name))
}

fn tokens(sql: &str) -> Result<Vec<TokenWithSpan>> {
    let tokens = Tokenizer::new(&Grammar::default(), sql).tokenize_with_location();
    let mut tokens = tokens.map_err(|error| {
        Code::Syntax
            .because(format!("syntax error: {}", error.message))
            .at(Place::of(error.location))
    })?;
    for token in &mut tokens {
        if let Token::Word(word) = &mut token.token
            && NAMES.contains(&word.keyword)
        {
            word.keyword = Keyword::NoKeyword;
        }
    }
    Ok(tokens)
}

/// Writes a few phrases that `sqlparser` lacks as others that mean the same.
fn respelt(mut tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    let is_any = |token: &TokenWithSpan, words: &[&str]| {
        words.iter().any(|word| is_word(&token.token, word))
    };
    let (mut out, mut rest) = (Vec::new(), &tokens[..]);
    loop {
        rest = match rest {
            [] => return out,
            [table, rest @ ..] if out.is_empty() && is_any(table, &["table"]) => {
                let select = [
                    Token::make_keyword("SELECT"),
                    Token::Mul,
                    Token::make_keyword("FROM"),
                ];
                out.extend(select.map(|token| TokenWithSpan::new(token, table.span)));
                rest
            }
            [sign, rest @ ..] if sign.token == Token::Assignment => {
                out.push(TokenWithSpan::new(Token::RArrow, sign.span));
                rest
            }
            // No table has children.
            [from, only, name, ..]
                if is_any(from, &["from", "join"])
                    && is_any(only, &["only"])
                    && matches!(name.token, Token::Word(_)) =>
            {
                out.push(from.clone());
                &rest[2..]
            }
            [cast, interval, side, ..]
                if cast.token == Token::DoubleColon
                    && is_any(interval, &["interval"])
                    && is_any(side, &["preceding", "following"]) =>
            {
                &rest[2..]
            }
            [token, rest @ ..] => {
                out.push(token.clone());
                rest
            }
        };
    }
}

/// The statements of the text. [`Code::ProgramLimit`] if it nests more than `depth` levels.
pub fn parse(sql: &str, depth: usize) -> Result<Vec<Statement>, Error> {
    let tokens = respelt(tokens(sql)?);
    let grammar = Grammar {
        nests_joins: !tokens.iter().any(|token| is_word(&token.token, "natural")),
    };
    let mut parser = Parser::new(&grammar)
        .with_recursion_limit(depth)
        .with_tokens_with_locations(tokens);
    parser.parse_statements().map_err(|error| match error {
        ParserError::RecursionLimitExceeded => {
            Code::ProgramLimit.because("the query nests too deeply")
        }
        ParserError::ParserError(text) | ParserError::TokenizerError(text) => {
            let (cause, place) = text.rsplit_once(" at Line: ").unwrap_or((&text, ""));
            let place = place.split_once(", Column: ").and_then(|(line, column)| {
                Some(Place {
                    line: line.parse().ok()?,
                    column: column.parse().ok()?,
                })
            });
            let end = Place {
                line: sql.split('\n').count(),
                column: sql
                    .rsplit('\n')
                    .next()
                    .map_or(0, |line| line.chars().count())
                    + 1,
            };
            let cause = cause
                .replace("Expected:", "expected")
                .replace("found: EOF", "found the end")
                .replace("found:", "found");
            let error = match cause.eq_ignore_ascii_case("expected ), found exclude") {
                true => unsupported(
                    "EXCLUDE in a frame",
                    "Subtract the row's own value, or add up a frame on each side of it.",
                ),
                false => Code::Syntax.because(format!("syntax error: {cause}")),
            };
            error.at(place.or(Some(end)))
        }
    })
}

/// A token of a statement, for those that are simple enough to be read without a parser.
#[derive(Clone, Debug, PartialEq)]
pub struct Word {
    /// In lower case unless it is quoted, and without its quotes.
    pub text: String,
    pub is_quoted: bool,
    /// The byte at which it starts.
    pub start: usize,
}

/// The words of each statement that has any, and the byte at which it ends. It never recurses.
pub fn split(sql: &str) -> Result<Vec<(Vec<Word>, usize)>, Error> {
    let (mut statements, mut words) = (Vec::new(), Vec::new());
    let (mut chars, mut line, mut column) = (sql.chars(), 1, 1);
    for TokenWithSpan { token, span } in tokens(sql)? {
        while (line, column) < (span.start.line, span.start.column) {
            (line, column) = match chars.next() {
                Some('\n') => (line + 1, 1),
                Some(_) => (line, column + 1),
                None => break,
            };
        }
        let start = sql.len() - chars.as_str().len();
        let (text, is_quoted) = match token {
            Token::Whitespace(_) => continue,
            Token::SemiColon => {
                statements.push((std::mem::take(&mut words), start));
                continue;
            }
            Token::Word(word) if word.quote_style.is_some() => (word.value, true),
            Token::SingleQuotedString(text) | Token::EscapedStringLiteral(text) => (text, true),
            other => (other.to_string().to_ascii_lowercase(), false),
        };
        words.push(Word {
            text,
            is_quoted,
            start,
        });
    }
    statements.push((words, sql.len()));
    statements.retain(|(words, _)| !words.is_empty());
    Ok(statements)
}
