package priority

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"
)

// member is a key of a JSON object, with its value.
type member struct {
	key   string
	value json.RawMessage
	line  int
}

const jsonSpace = " \t\n"

// members lists the one object in text. Unlike json.Unmarshal it keeps lines and repeated keys.
func members(text []byte) ([]member, error) {
	if err := checkSyntax(text); err != nil {
		return nil, err
	}
	d := json.NewDecoder(bytes.NewReader(text))
	if open, err := d.Token(); err != nil || open != json.Delim('{') {
		return nil, fmt.Errorf(`line %d: a policy is a JSON object, such as {"version": %d}`, lineAt(text, d.InputOffset()), fileVersion)
	}
	var object []member
	for d.More() {
		token, err := d.Token()
		if err != nil {
			return nil, err
		}
		m := member{line: lineAt(text, d.InputOffset())}
		m.key, _ = token.(string)
		if err := d.Decode(&m.value); err != nil {
			return nil, err
		}
		object = append(object, m)
	}
	return object, nil
}

func checkSyntax(text []byte) error {
	d := json.NewDecoder(bytes.NewReader(text))
	err := d.Decode(new(json.RawMessage))
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		at := max(syntax.Offset-1, 0)
		return fmt.Errorf("line %d: %s", lineAt(text, at), explainSyntax(syntax, text[:at], text[at:]))
	}
	switch {
	case errors.Is(err, io.EOF):
		return fmt.Errorf(`line 1: the file is empty; the default policy is {"version": %d}`, fileVersion)
	case err != nil:
		end := len(bytes.TrimRight(text, jsonSpace))
		return fmt.Errorf("line %d: the file ends too soon: it is half written, or lacks a closing bracket", lineAt(text, int64(end)))
	}
	if rest := bytes.TrimLeft(text[d.InputOffset():], jsonSpace); len(rest) > 0 {
		return fmt.Errorf("line %d: %q follows the end of the JSON value", lineAt(text, int64(len(text)-len(rest))), excerpt(rest))
	}
	return nil
}

// explainSyntax names the usual slips of editing by hand.
func explainSyntax(err *json.SyntaxError, before, after []byte) string {
	switch c, _ := utf8.DecodeRune(after); {
	case c == '/' || c == '#':
		return `JSON has no comments: use a "comment" key`
	case (c == '}' || c == ']') && bytes.HasSuffix(bytes.TrimRight(before, jsonSpace), []byte(",")):
		return fmt.Sprintf("JSON allows no comma before %q", c)
	case c == '\'' || c == '“' || c == '”':
		return `JSON needs straight double quotes (")`
	case c >= utf8.RuneSelf:
		return fmt.Sprintf("not valid JSON: unexpected character %#U", c)
	}
	return "not valid JSON: " + err.Error()
}

func lineAt(text []byte, offset int64) int { return 1 + bytes.Count(text[:offset], []byte("\n")) }

// excerpt is the beginning of a value, on one line.
func excerpt(value []byte) string {
	return fmt.Sprintf("%.40s", bytes.Join(bytes.Fields(value), []byte(" ")))
}
