// Sphinx's default weights for a search, with one addition. Many pages of the reference repeat the
// text of an option, so a page that explains the term comes before them.
var Scorer = {
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
  score: ([page, , , , score]) => (/^(docs\/api|r)\//.test(page) ? score - 1 : score),
};
