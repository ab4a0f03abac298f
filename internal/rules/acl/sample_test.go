package acl

import (
	"net/netip"
	"testing"

	"larder/httpparse"
)

// truths all hold for fullEnv.
var truths = map[string][]string{
	"request line": {
		`{ method POST }`, `{ method get post }`, `!{ method GET }`, `{ method -m beg PO }`,
		`{ path /Shop/img/logo.png }`, `!{ path /Shop }`, `!{ path /shop/img/logo.png }`, `{ path -i /shop/IMG/logo.png }`,
		`{ path_beg /Shop/ }`, `!{ path_beg /img }`, `{ path_beg /a /Shop }`, `{ path_beg -i /SHOP }`,
		`!{ path_beg /Shop/img/logo.png/more }`, `{ path_end .gif .png }`, `!{ path_end .gif }`, `{ path_end -i .PNG }`,
		`{ path_sub img/lo }`, `{ path_sub -i SHOP }`, `!{ path_sub id= }`, `{ path_len 18 }`, `{ path_len gt 17 }`,
		`{ path_dir img }`, `{ path_dir /Shop/img/ }`, `{ path_dir logo.png }`, `!{ path_dir logo }`, `!{ path_dir mg }`,
		`{ path_reg \.png$ }`, `!{ path_reg ^/shop }`, `{ path_reg -i ^/shop }`, `{ path_end -m beg /Shop }`,
		`{ path -m bin 2f53686F702f696d672f6c6f676f2e706e67 }`, `{ url_dir logo.png }`, `{ url_sub b%20c }`,
		`{ query -m beg id=42 }`, `{ query -m found }`, `{ base www.example.com:8080/Shop/img/logo.png }`,
		`{ base_dom example.com }`, `{ req.ver 1.1 }`, `!{ req_ver 1.0 }`,
	},
	"nuster": {
		`{ nuster.host www.example.com:8080 }`, `{ nuster.uri -m beg /Shop/img/logo.png?id=42& }`,
		`{ nuster.path -m end .png }`, `{ nuster.query -m beg id= }`, `{ nuster.cache.hit }`,
	},
	"parameters": {
		`{ url_param(id) 42 }`, `!{ url_param(ID) 42 }`, `!{ url_param(d) -m found }`, `{ urlp(tag) a }`, `{ urlp(tag) b%20c+d }`,
		`{ urlp(empty) -m len 0 }`, `!{ urlp(bare) -m found }`, `{ urlp_val(id) gt 41 }`, `{ urlp(id) -m int 40:50 }`,
		`{ urlp a }`, `{ urlp_beg(tag) b% }`, `{ urlp(empty,;) -m found }`, `!{ urlp(id,;) -m found }`,
		`!{ urlp(empty) -m int 0 }`, `{ urlp(tag) -m int 0 }`, `{ urlp(id) -m bool }`,
	},
	"headers": {
		`{ hdr(accept) text/html }`, `{ hdr(ACCEPT) image/png }`, `{ req.hdr(accept) */* }`, `{ hdr(accept) '"a,b"' }`,
		`{ hdr(accept,1) text/html }`, `!{ hdr(accept,1) image/png }`, `{ hdr(accept,-1) */* }`, `{ hdr(accept,-2) image/png }`,
		`!{ hdr(accept,5) -m found }`, `!{ hdr(accept,-5) -m found }`, `{ hdr_cnt(accept) 4 }`, `{ req.fhdr_cnt(accept) 2 }`,
		`{ hdr_cnt(missing) eq 0 }`, `{ req.fhdr_cnt 9 }`, `{ hdr(x-empty) -m found }`, `{ hdr_len(x-empty) 0 }`,
		`!{ hdr(missing) -m found }`, `!{ hdr(missing) -m len 0 }`, `!{ hdr(range) -m found }`, `{ hdr image/png }`,
		`{ req.fhdr(user-agent) "Mozilla/5.0 (X11, Linux)" }`, `!{ hdr_sub(user-agent) X11,\ Linux }`, `{ req.fhdr(accept,2) */* }`,
		`{ hdr_dom(host) example.com }`, `{ hdr_dom(host) .www. }`, `!{ hdr_dom(host) ample.com }`, `{ hdr_beg(host) -i WWW. }`,
		`{ hdr_cnt(host) 1 }`, `{ hdr_val(content-length) 9 }`, `{ hdr_ip(x-forwarded-for) 203.0.113.0/24 }`,
		`{ req.hdr_ip(x-forwarded-for,-1) 2001:db8::/32 }`, `!{ hdr_ip(x-forwarded-for) 10.0.0.0/8 }`,
	},
	"cookies": {
		`{ cook(sid) abc }`, `{ req.cook(sid) def }`, `!{ cook(SID) -m found }`, `{ cook(theme) dark }`, `{ cook(none) -m found }`,
		`{ cook_cnt(sid) 2 }`, `{ req.cook_cnt 5 }`, `{ cook_val(n) 17 }`, `{ cook_beg(sid) de }`, `!{ cook(id) -m found }`,
	},
	"converters": {
		`{ path,lower /shop/img/logo.png }`, `{ path,upper -m beg /SHOP }`, `{ path,upper,lower -m sub -i Shop }`,
		`{ urlp(tag),url_dec "b c+d" }`, `{ urlp(tag),url_dec(1) "b c d" }`, `!{ urlp(bad),url_dec -m found }`,
		`{ hdr(accept),upper IMAGE/PNG }`, `{ base,lower -m sub 8080/shop }`, `{ path_beg,lower -m beg /shop }`,
	},
	"numbers": {
		`{ hdr_val(content-length) 1 9 }`, `{ hdr_val(content-length) ge 9 }`, `!{ hdr_val(content-length) gt 9 }`,
		`{ hdr_val(content-length) le 9 }`, `!{ hdr_val(content-length) lt 9 }`, `{ hdr_val(content-length) 9: }`,
		`{ hdr_val(content-length) :9 }`, `!{ hdr_val(content-length) 10: :8 }`, `{ hdr_val(content-length) 5-10 }`,
		`{ hdr_val(content-length) gt 20 5 }`, `{ hdr_val(content-length) lt 2 gt 5 }`, `{ hdr_val(content-length) gt -1 }`,
	},
	"connection": {
		`{ src 10.1.2.3 }`, `{ src 10.0.0.0/8 }`, `!{ src 10.1.2.4/31 ::1 }`, `{ src 10.9.9.9/255.0.0.0 }`, `{ src 10.1/8 }`,
		`{ src ::ffff:10.1.0.0/112 }`, `{ src -n -u 7 0.0.0.0/0 }`, `{ src -m beg 10.1. }`, `{ dst 2001:db8::/32 }`,
		`!{ dst 0.0.0.0/0 }`, `{ dst_port 8080 }`, `{ dst_port -m end 80 }`,
	},
	"body and environment": {
		`{ req.body -m sub Shoes\n1 }`, `{ req.body -m reg -i shoes }`, `{ req.body_len 9 }`,
		`{ env(STAGE) prod }`, `{ env(BLANK) -m found }`, `!{ env(UNSET) -m found }`,
	},
	"response": {
		`{ status 200:299 }`, `!{ status 200 }`, `{ res.hdr(content-type) image/png }`, `{ shdr_beg(cache-control) max-age }`,
		`{ res.fhdr(cache-control) "public, max-age=5" }`, `{ res.hdr_cnt(cache-control) 2 }`, `!{ res.hdr(host) -m found }`,
		`{ res.cook(a) 1 }`, `{ scook(b) 2 }`, `!{ res.cook(Path) -m found }`, `{ res.cook_cnt 2 }`,
		`{ res.body_size gt 2047 }`, `{ res.ver 1.0 }`, `{ cache.hit }`, `{ cache.hit -m int 1 }`,
	},
	"load": {
		`{ be_conn 99 }`, `{ be_conn() 99 }`, `{ be_conn(images) 101 }`, `{ be_sess_rate(app) 200 }`, `{ nbsrv(images) 301 }`,
		`{ srv_is_up(images/two) }`, `{ srv_is_up(two) }`, `!{ srv_is_up(images/twin) }`, `!{ srv_is_up(one) }`,
		`{ fe_conn 399 }`, `{ fe_conn(web) 401 }`, `{ fe_sess_rate 499 }`, `{ src_conn_cur 3 }`, `{ src_conn_rate 600 }`,
		`{ src_http_req_rate(abuse) 700 }`, `{ src_bytes_out_rate 800 }`,
	},
	"predefined": {
		`TRUE !FALSE HTTP HTTP_1.1 !HTTP_1.0 !HTTP_2.0 HTTP_CONTENT !HTTP_URL_ABS HTTP_URL_SLASH !HTTP_URL_STAR`,
		`METH_POST !METH_GET !METH_HEAD !METH_PUT !METH_DELETE !METH_OPTIONS !METH_TRACE !METH_CONNECT`,
	},
	"syntax": {
		`FALSE || TRUE`, `FALSE or TRUE`, `FALSE OR TRUE`, `FALSE FALSE || TRUE`, `TRUE || FALSE FALSE`, `! FALSE`, `!!TRUE`,
		`! { path /x }`, `! ! TRUE`, "TRUE # FALSE", "FALSE # a remark\n\t|| TRUE", `{ path_sub -- -i img }`, `!{ path_sub SHOP -i }`,
		`{ path_beg /Sh'op'"/img" }`, `{ path_beg \x2fShop }`, `!{ path_sub "}" '||' \# }`, `{ path_reg "png\$" }`, `{ path_reg "png$" }`,
		`{ path_beg "$DIR/img" }`, `{ path_beg "${UNSET-/Shop}/" }`, `!{ path_beg '$DIR' $DIR }`, `{ path_beg "" }`,
	},
}

func TestSamples(t *testing.T) {
	for name, conditions := range truths {
		t.Run(name, func(t *testing.T) { wantHolds(t, newScope(), fullEnv(t), conditions...) })
	}
}

func TestAbsentSamples(t *testing.T) {
	e := requestEnv(t, "GET / HTTP/1.0\r\n\r\n")
	for _, name := range []string{
		"query", "hdr(host)", "nuster.host", "urlp", "cook", "src", "dst", "dst_port", "status", "res.ver", "res.hdr",
		"res.hdr_cnt", "res.cook", "res.body_size", "be_conn", "src_conn_cur",
	} {
		wantHolds(t, newScope(), e, "!{ "+name+" -m found }")
	}
	wantHolds(t, newScope(), e, "!{ src ::/0 }", "!{ status lt 500 }", "!{ srv_is_up(two) }", "!{ cache.hit }",
		"{ req.body -m len 0 }", "HTTP_1.0", "{ nuster.uri / }")
	wantHolds(t, newScope(), targetEnv(t, "/?"), "{ query -m len 0 }", "{ nuster.uri /? }")

	e.Response = &httpparse.Response{Length: httpparse.Chunked}
	wantHolds(t, newScope(), e, "!{ res.body_size lt 100 }")
}

func TestHostIsTheTargetsAuthority(t *testing.T) {
	e := requestEnv(t, "GET http://admin.example/x HTTP/1.1\r\nHost: www.example\r\n\r\n")
	wantHolds(t, newScope(), e, "{ hdr(host) admin.example }", "!{ hdr(host) www.example }", "{ req.fhdr(Host,-1) admin.example }",
		"{ base admin.example/x }", "{ url http://admin.example/x }", "{ nuster.uri /x }", "HTTP_URL_ABS")
}

func TestAStrayQuoteHidesNoCookie(t *testing.T) {
	e := requestEnv(t, "GET / HTTP/1.0\r\nCookie: ad=\"x; session=1\r\n\r\n")
	wantHolds(t, newScope(), e, "{ cook(session) 1 }")
}

func TestHugeNumbersDoNotWrap(t *testing.T) {
	wantHolds(t, newScope(), targetEnv(t, "/?n=18446744073709551617&m=-18446744073709551617&k=12px"),
		"{ urlp_val(n) gt 1000 }", "{ urlp_val(m) lt -1000 }", "{ urlp_val(k) 12 }")
}

func TestLocalhost(t *testing.T) {
	e := targetEnv(t, "/")
	for src, want := range map[string]bool{
		"127.9.9.9": true, "::1": true, "::1%lo": true, "::ffff:127.0.0.1": true, "128.0.0.1": false, "2002:7f00:1::": false,
	} {
		e.Src = netip.MustParseAddr(src)
		if got := mustCompile(t, newScope(), "LOCALHOST").Holds(e); got != want {
			t.Errorf("%s: got %v, want %v", src, got, want)
		}
	}
}
