import { words } from './tokens';

/** Keywords that may stand before a parenthesis without being a call. */
export const NOT_CALLS = words(`
  all and any array as between by case conflict distinct else escape except exists filter from group having ilike in
  index intersect is join key lateral like limit materialized not offset on or over returning row select set some then
  union using value values when where with
`);

/** Built-in functions and type names whose result depends on their arguments alone. */
export const PURE_FUNCTIONS = words(`
  abs acos against array_agg array_length array_to_string asin atan atan2 avg bool_and bool_or cardinality cast ceil
  ceiling char char_length character coalesce concat concat_ws convert cos count date date_format date_part date_trunc
  datediff day decimal degrees dense_rank exp extract field find_in_set first_value floor format greatest group_concat
  hex if ifnull iif instr json json_agg json_array json_array_length json_arrayagg json_build_array json_build_object
  json_contains json_each json_extract json_group_array json_group_object json_length json_object json_type json_unquote
  json_valid json_value jsonb_agg jsonb_array_elements jsonb_array_elements_text jsonb_array_length jsonb_build_object
  lag last_value lead least left length ln locate log lower lpad ltrim match max md5 min mod month ntile nullif numeric
  pi plainto_tsquery position pow power printf radians rank regexp_replace replace reverse right round row_number
  row_to_json rpad rtrim setweight sign similarity sin split_part sqrt string_agg strpos substr substring sum tan
  to_char to_json to_jsonb to_tsquery to_tsvector total trim trunc ts_headline ts_rank typeof unaccent unnest upper
  varchar websearch_to_tsquery year
`);

/** Keywords and literals that read the clock or the session, or are random, without being a function call. */
export const AMBIENT = words(`
  current_date current_time current_timestamp current_user localtime localtimestamp session_user tablesample utc_date
  utc_time utc_timestamp 'now' 'today' 'tomorrow' 'yesterday'
`);

/** The keywords of a select without subqueries that are reserved, and so can never be an unquoted column name. */
export const RESERVED = words(
  'and as asc between by desc distinct false group in is like limit not null or order true',
);
