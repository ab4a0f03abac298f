package acl

import "testing"

func TestNamedConditionsListenersAndHosts(t *testing.T) {
	scope := newScope()
	for _, definition := range [][2]string{{"images", "path_beg /img/"}, {"both", "if images { so_name web }"}, {"either", "if FALSE || !both"}} {
		if err := scope.Define(definition[0], definition[1]); err != nil {
			t.Fatal(err)
		}
	}
	env := requestEnv(t, "GET /img/a HTTP/1.1\r\nHost: Shop.Test:81\r\nOther: [::1]\r\n\r\n")
	env.Load = indexLoad{}
	for text, want := range map[string]Result{
		"both": Yes, "either": No, "{ so_name other }": No,
		"{ hdr(host),host_only shop.test }": Yes, "{ hdr(other),host_only [::1] }": Yes,
	} {
		if cond, err := scope.Compile(text); err != nil || cond.Match(env) != want {
			t.Errorf("%s: got %v, %v, want %v", text, cond.Match(env), err, want)
		}
	}
}
