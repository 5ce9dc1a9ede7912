-- A Cache-Control that keeps what `said` tells browsers, and lets no shared cache store the answer.
local function private(said)
    local replaced = { ["private"] = true, ["public"] = true, ["s-maxage"] = true }
    local kept = { "private" }
    -- No header holds a line break, so one can stand for a comma between quotes.
    local masked = said:gsub('"[^"]*"', function(quoted) return (quoted:gsub(",", "\n")) end)
    for directive in masked:gmatch("[^,%s][^,]*") do
        if not replaced[directive:match("^[^=%s]*"):lower()] then
            kept[#kept + 1] = directive:gsub("\n", ",")
        end
    end
    return table.concat(kept, ", ")
end
