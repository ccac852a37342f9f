package main

import (
	"encoding/json"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qclimb/qclimb/internal/lab/thresholds"
	"github.com/qclimb/qclimb/internal/transport/flow"
	"github.com/qclimb/qclimb/predict"
)

func evalAsJSON(t *testing.T, args ...string) (report evalReport) {
	status, stdout, stderr := execute(t.Context(), append([]string{"eval", "--json"}, args...)...)
	require.Zero(t, status, stderr)
	require.NoError(t, json.Unmarshal([]byte(stdout), &report))
	return report
}

func TestEvalLearnsNothingFromTheFlowsThatItJudges(t *testing.T) {
	report := evalAsJSON(t, traceOfSizes(t, 1000, func(i int) int { return []int{64, 200_000}[i/800] }))
	assert.Equal(t, classScore{}, report.Small)
	assert.Equal(t, report.All, report.Medium)
	assert.Equal(t, 200, report.All.Flows)
	assert.Positive(t, report.All.Missed)
	assert.Nil(t, report.Completion[0].Small)
}

func TestEvalShowsTheGainOfEachModel(t *testing.T) {
	path := traceOfSizes(t, 2000, alternatingSizes)
	for model, flag := range map[string]string{"trained": "--beta=0.9", "embedded": "--embedded", "online": "--online"} {
		report := evalAsJSON(t, path, flag)
		assert.Equal(t, model, report.Model)
		assert.Equal(t, 200, report.Small.Flows)
		assert.InDelta(t, 1, *report.All.Coverage, 0)
		mean := map[string]float64{}
		for _, c := range report.Completion {
			mean[c.Scheme] = c.All
		}
		assert.InDelta(t, 1, mean["pias"], 0)
		assert.Less(t, mean["forest"], 0.9, model)
		assert.InDelta(t, mean["write"], mean["write+forest"], 0.001, model)
		assert.InDelta(t, 1, mean["slow"], 0.05, model)
		assert.Less(t, mean["slow+forest"], 0.9*mean["slow"], model)
		assert.InDelta(t, 1, *report.GapClosed, 0.05, model)
	}
}

func TestEvalOutputOnTheShortestTrace(t *testing.T) {
	path := traceOfSizes(t, 2, func(int) int { return 64 })
	_, stdout, _ := execute(t.Context(), "eval", path)
	assert.Regexp(t, `small \(under 100 KB\) +1 +0 +100.00% +1.000 +0%\nmedium +0 +0 +- +- +-\n`, stdout)
	assert.Regexp(t, `Write length \+ forest +1.00 +1.00\n`, stdout)

	_, stdout, _ = execute(t.Context(), "eval", path, "--json")
	const one, none = `{"flows": 1, "missed": 0, "coverage": 1, "tightness": 1, "trusted": 0}`,
		`{"flows": 0, "missed": 0, "coverage": null, "tightness": null, "trusted": null}`
	const even = `", "all_vs_pias": 1, "small_vs_pias": 1}`
	assert.JSONEq(t, `{"model": "trained", "beta": 1, "trace_flows": 2, "load": 0.7, "gap_closed": null,
		"small": `+one+`, "medium": `+none+`, "large": `+none+`, "all": `+one+`, "mean_completion": [
		{"scheme": "pias`+even+`, {"scheme": "forest`+even+`, {"scheme": "write`+even+`,
		{"scheme": "write+forest`+even+`, {"scheme": "pieces`+even+`, {"scheme": "pieces+forest`+even+`,
		{"scheme": "slow`+even+`, {"scheme": "slow+forest`+even+`]}`, stdout)

	status, _, stderr := execute(t.Context(), "eval", traceOfSizes(t, 1, alternatingSizes))
	assert.Equal(t, exitFailure, status)
	assert.Contains(t, stderr, "record a longer one")
}

func TestLinkWithOneLevelIsTheProcessorSharingQueue(t *testing.T) {
	const flows = 100_000
	tagged := slices.Repeat([][]thresholds.Stretch{{{Bytes: 10}}, {{Bytes: 190}}}, flows/2)
	rand.New(rand.NewPCG(1, 1)).Shuffle(flows, reflect.Swapper(tagged))
	total := 0.0
	for _, took := range thresholds.CompletionTimes(tagged, poissonArrivals(flows, 100*flows, linkLoad, 0)) {
		total += took
	}
	assert.InEpsilon(t, 100/(1-linkLoad), total/flows, 0.05)
}

func TestTaggingsOfOneFlow(t *testing.T) {
	const k = 1024
	top, second, third := thresholds.Stretch{Bytes: 4 * k}, thresholds.Stretch{Level: 1, Bytes: 12 * k}, thresholds.Stretch{Level: 2, Bytes: 48 * k}
	descent, climb := []thresholds.Stretch{top, second, third}, []thresholds.Stretch{third, second, top}
	want := map[string][]thresholds.Stretch{
		"pias": descent, "forest": climb, "write": climb, "write+forest": climb,
		"pieces": {top, {Level: 2, Bytes: 44 * k}, second, top}, "pieces+forest": {top, {Level: 2, Bytes: 44 * k}, second, top},
		"slow": {{Bytes: 12 * k}, {Level: 1, Bytes: 4 * k}, third}, "slow+forest": {{Bytes: 8 * k}, {Level: 2, Bytes: 40 * k}, second, top},
	}
	for _, tagging := range taggings {
		rules, err := flow.NewRules(tagging.policy)
		require.NoError(t, err)
		assert.Equal(t, want[tagging.name], tagging.stretches(rules, predict.Prediction{Size: 64 * k, SafeLower: 64 * k, Trusted: true}), tagging.name)
	}
}

func TestWrongBoundsDoNotDelaySmallFlowsByDefault(t *testing.T) {
	flows := slices.Repeat([]predict.Prediction{{Size: 1 << 20, SafeLower: 1 << 20, Trusted: true}}, 2000)
	for i := 0; i < len(flows); i += 100 {
		flows[i].Size = []int64{2000, 20_000}[i/100%2]
	}
	results, err := compareTaggings(t.Context(), flows, func(int, int) {})
	require.NoError(t, err)
	small := map[string]float64{}
	for _, c := range results {
		small[c.Scheme] = *c.Small
	}
	assert.Greater(t, small["forest"], 2.0, "the bounds are harmful")
	assert.InDelta(t, small["write"], small["write+forest"], 0.001)
	assert.Less(t, small["pieces+forest"], 1.05*small["pieces"])
}
