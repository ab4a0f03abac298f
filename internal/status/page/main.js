// @ts-check
const answer = await fetch(location.origin + location.pathname.replace(/\/+[^/]+\/*$/, "/stats"));
document.getElementById("stats")?.append(await answer.text());
