// Drives an installed http-cache-tests package for the Go runner.
//
//   node driver.mjs SUITE serve
//   node driver.mjs SUITE run BASE_URL RESULTS_FILE [TEST_ID]
import fs from 'node:fs'
import net from 'node:net'
import path from 'node:path'
import { createRequire } from 'node:module'
import { pathToFileURL } from 'node:url'

const [suite, command, ...args] = process.argv.slice(2)
const load = file => import(pathToFileURL(path.join(suite, file)))

// The suite's server has no setting for its address and would listen on all of them.
async function serve () {
  const listen = net.Server.prototype.listen
  net.Server.prototype.listen = function () { return listen.call(this, 0, '127.0.0.1') }
  Object.assign(process.env, { npm_config_protocol: 'http', npm_config_port: '0', npm_config_pidfile: 'server.pid' })
  await load('server/server.mjs')
}

async function run (base, resultsFile, only) {
  const { default: groups } = await load('tests/index.mjs')
  const { runTests, getResults } = await load('client/runner.mjs')
  const nodeFetch = createRequire(path.join(suite, 'package.json'))('node-fetch')
  // A response that never ends fails its own test and not the run.
  const fetch = (url, init) => nodeFetch(url, { ...init, timeout: 20000 })

  const tests = groups.flatMap(group => group.tests).filter(test => !test.browser_only && (!only || test.id === only))
  for (const test of tests) test.dump = Boolean(only)
  await runTests([{ tests }], fetch, false, base)

  const results = getResults()
  fs.writeFileSync(resultsFile, JSON.stringify(tests.map(({ id, kind, depends_on: dependsOn }) => ({
    id,
    kind: kind ?? 'required',
    dependsOn,
    passed: results[id] === true,
    message: results[id] === true ? '' : results[id].join(': ')
  }))))
}

await { serve, run }[command](...args)
