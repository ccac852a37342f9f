package top

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/qclimb/qclimb/internal/status"
)

const (
	// maxAnswer is above the largest report, even if every byte of its labels is escaped.
	maxAnswer    = 16 << 20
	fetchTimeout = 10 * time.Second
	wherePageIs  = "give the URL at which the program serves qdebug.Handler, such as http://localhost:6060/debug/qclimb"
)

// ParseURL checks the address of a debug page.
func ParseURL(text string) (*url.URL, error) {
	page, err := url.Parse(text)
	if err != nil || page.Scheme != "http" && page.Scheme != "https" || page.Hostname() == "" {
		return nil, errors.New("that is not an http or https URL: " + wherePageIs) // it is not repeated, since it may have a password
	}
	return page, nil
}

// Fetch returns the page's report. Its error is safe to print, whatever the server has said.
func Fetch(ctx context.Context, page *url.URL, query status.Query) (*status.Report, error) {
	report, err := fetch(ctx, *page, query)
	if err != nil {
		return nil, errors.New(clip(status.Escape(fmt.Sprintf("cannot read %s: %v", page.Redacted(), err)), 500))
	}
	return report, nil
}

func fetch(ctx context.Context, page url.URL, query status.Query) (*status.Report, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, fetchTimeout, fmt.Errorf("no whole answer in %v", fetchTimeout))
	defer cancel()
	page.RawQuery = query.Encode(page.Query())
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, page.String(), nil)
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if failed, ok := errors.AsType[*url.Error](err); ok {
		err = failed.Err
	}
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the answer is %s: %s", response.Status, wherePageIs)
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer+1))
	if err != nil {
		return nil, err
	}
	return decode(body)
}

func decode(body []byte) (*status.Report, error) {
	if len(body) > maxAnswer {
		return nil, fmt.Errorf("the answer is over %d MiB: %s", maxAnswer>>20, wherePageIs)
	}
	// Rows are counted before they are kept, since an empty one takes a hundred times its size.
	var outline struct {
		Version                   int `json:"qclimb"`
		Listeners, Conns, Slowest []struct{}
	}
	switch err := json.Unmarshal(body, &outline); {
	case err != nil || outline.Version == 0:
		return nil, errors.New("the answer is not a qclimb report: " + wherePageIs)
	case outline.Version != status.Version:
		return nil, fmt.Errorf("the report is of version %d, and this qclimb reads %d: install the program's release", outline.Version, status.Version)
	case max(len(outline.Listeners), len(outline.Conns), len(outline.Slowest)) > status.MaxLimit:
		return nil, fmt.Errorf("the report is malformed: a list has over %d rows", status.MaxLimit)
	}
	report := new(status.Report)
	if err := json.Unmarshal(body, report); err != nil {
		return nil, fmt.Errorf("the report is malformed: %w", err)
	}
	return report, nil
}
